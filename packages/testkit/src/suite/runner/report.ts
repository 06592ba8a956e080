import type { Protocol } from '@ipcm/protocol-base';
import { context } from '../../harness/context.ts';
import { explainFailures } from '../../harness/event.ts';
import { LocalHub } from '../../harness/hub.ts';
import { subtestResult } from '../../harness/tools/nesting.ts';
import { badOption } from './bad-option.ts';
import { CasePool } from './case-pool.ts';
import type { CaseResult } from './case-process.ts';
import { prepareJob, selectCases, type SuiteClass, type SuiteOptions } from './job.ts';

/** The names of the cases, by how they ended. */
export interface SuiteResult {
  readonly ok: boolean;
  readonly passed: string[];
  readonly failed: string[];
  readonly skipped: string[];
}

/** As much of mocha's globals as is needed here. */
interface Mocha {
  describe(title: string, body: (this: { timeout(ms: number): void }) => void): void;
  before(body: () => unknown): void;
  after(body: () => unknown): void;
  it(title: string, body: (this: { test: { title: string }; skip(): never }) => unknown): void;
}

export async function reportToHarness(
  suite: SuiteClass,
  protocol: Protocol | string,
  options: SuiteOptions,
): Promise<SuiteResult> {
  const names = selectCases(suite, options);
  const pool = new CasePool(await prepareJob(suite, protocol, options), names, options.concurrency);
  const lists: Omit<SuiteResult, 'ok'> = { passed: [], failed: [], skipped: [] };
  try {
    for (const name of names) {
      const result = await pool.resultOf(name);
      const event = subtestResult(name, result.pass, result.events);
      using ctx = context();
      if (ctx.hub instanceof LocalHub && ctx.hub.kind === 'root') ctx.hub.planImplied = true;
      ctx.send({ ...event, diagnostics: outputOf(result), trace: undefined });
      lists[!result.pass ? 'failed' : event.skip === undefined ? 'passed' : 'skipped'].push(name);
    }
  } finally {
    await pool.close();
  }
  return { ok: lists.failed.length === 0, ...lists };
}

export function registerWithMocha(
  suite: SuiteClass,
  protocol: Protocol | string,
  options: SuiteOptions,
): void {
  const { describe, before, after, it } = globalThis as unknown as Mocha;
  if (!describe || !before)
    throw badOption('describeProtocol() needs mocha. Call runAll() instead.');
  const names = selectCases(suite, options);

  describe(`${typeof protocol === 'string' ? protocol : protocol.name} conformance`, function () {
    // Each case has a time limit of its own.
    this.timeout(0);
    let pool: CasePool | undefined;
    before(async () => {
      pool = new CasePool(await prepareJob(suite, protocol, options), names, options.concurrency);
    });
    after(() => pool?.close());

    for (const name of names) {
      it(name, async function () {
        const result = await pool!.resultOf(name);
        if (!result.pass) {
          throw new Error([...explainFailures(result.events), ...outputOf(result)].join('\n'));
        }
        const { skip } = subtestResult(name, true, result.events);
        if (skip === undefined) return;
        this.test.title += ` (${skip})`;
        this.skip();
      });
    }
  });
}

function outputOf({ pass, output }: CaseResult): string[] {
  return pass || !output ? [] : [`The case printed:\n${output.trimEnd()}`];
}
