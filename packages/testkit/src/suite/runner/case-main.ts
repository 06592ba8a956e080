// The program that runs one case. It is the root of a run of its own, so an abort ends nothing else.
import { appendFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { deserialize } from 'node:v8';
import { failure } from '../../harness/event.ts';
import { setFormatter } from '../../harness/formatters/choice.ts';
import { joinRun, setWaitLimit } from '../../harness/state.ts';
import { textOf } from '../../harness/text.ts';
import { skipAll } from '../../harness/tools/flow.ts';
import { BrokenRule, Skipped, Trial } from '../trial.ts';
import type { Job } from './job.ts';
import { importProtocol, urlOf } from './protocol-module.ts';

type Cases = Record<string, (trial: Trial) => unknown>;

const [name, eventsFile] = process.argv.slice(2) as [string, string];
const job: Job = deserialize(await buffer(process.stdin));
const { session, root } = joinRun();
setFormatter({
  name: 'case',
  write: (event) => appendFileSync(eventsFile, `${JSON.stringify(event)}\n`),
});

const trial = new Trial(await importProtocol(job.protocol), job);
// An idle link does not keep the event loop alive, so whoever waits on one must.
const alive = setInterval(() => {}, job.timeout);
const crash = new Promise<never>((_, reject) => process.on('uncaughtException', reject));
let skipped: string | undefined;

await Promise.race([trial.within('The case ends in time', run(), job.timeout), crash]).catch(
  report,
);
process.removeAllListeners('uncaughtException');
for (const error of await trial.cleanUp()) report(error);
clearInterval(alive);
if (skipped !== undefined) skipAll(skipped);

setTimeout(reportLeak, trial.patience).unref();
setWaitLimit(trial.patience / 2);
// Only now, so that a case whose process exits early is left without a plan, and fails.
root!.hub.planImplied = true;

async function run(): Promise<void> {
  try {
    await trial.protocol.checkViable?.();
  } catch (error) {
    trial.skip(`${trial.protocol.name} is not viable here: ${(error as Error).message}`);
  }
  const builtIn = job.builtIn[name];
  const cases: Cases = builtIn ? await import(builtIn) : await newSuite();
  await cases[name]!(trial);
}

async function newSuite(): Promise<Cases> {
  const exported = Object.values<new () => Cases>(await import(urlOf(job.suite.module)));
  const Suite = exported.find((value) => value?.name === job.suite.name);
  if (Suite) return new Suite();
  throw new Error(`Export ${job.suite.name}, and give it \`static module = import.meta.url\`.`);
}

function report(error: unknown): void {
  if (error instanceof Skipped) skipped = error.message;
  else if (error instanceof BrokenRule) fail(error.rule, error.message);
  else fail('Nothing throws', textOf(error));
}

// Without a file and line, which would only point here.
function fail(rule: string, detail: string): void {
  root!.hub.send(failure(rule, detail));
}

function reportLeak(): void {
  const open = process.getActiveResourcesInfo().join(', ');
  fail('Link.close, Protocol.unspawn: nothing keeps the process alive afterwards', `Open: ${open}`);
  session.children.kill();
  process.exit();
}
