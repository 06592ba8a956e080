import type { StateStore } from '@ipcm/protocol-base';
import { badOption } from '../suite/runner/bad-option.ts';
import * as commits from './commits.ts';
import * as leases from './leases.ts';
import * as reads from './reads.ts';
import { type StateSuiteOptions, StateTrial } from './trial.ts';

const TIMEOUT_MS = 60_000;

type Case = (store: StateStore, options: StateSuiteOptions) => Promise<void>;

/** As much of mocha's globals as is needed here. */
interface Mocha {
  describe(title: string, body: (this: { timeout(ms: number): void }) => void): void;
  it(title: string, body: () => unknown): void;
}

/** The suite for state stores, by the names of its cases. Each rejects with the rule that was broken. */
export const stateStoreCases: Readonly<Record<string, Case>> = Object.fromEntries(
  Object.entries({ ...reads, ...commits, ...leases }).map(([name, run]): [string, Case] => [
    name,
    (store, options) => {
      const trial = new StateTrial(store, options);
      return run(trial).finally(() => trial.close());
    },
  ]),
);

/** Registers each case of the suite for state stores as a mocha test. */
export function describeStateStore(store: StateStore, options: StateSuiteOptions): void {
  const { describe, it } = globalThis as unknown as Mocha;
  if (!describe) throw badOption('describeStateStore() needs mocha. Run stateStoreCases instead.');
  describe(`${store.name} as a state store`, function () {
    this.timeout(TIMEOUT_MS);
    for (const [name, run] of Object.entries(stateStoreCases)) it(name, () => run(store, options));
  });
}
