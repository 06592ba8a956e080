import { Driver } from './driver.js';
import { whyMissing } from './servers.js';
import { summarize } from './statistics.js';

/** Runs the contenders of one workload in turns, so that a slow spell of the machine hits them all. */
export async function runWorkload(workload, servers) {
  const { name, title, rounds, roundMs, warmUpMs, fresh, together } = workload;
  const began = performance.now();
  const skipped = [];
  const failures = [];
  let runs = [];
  for (const entry of workload.entries) {
    const { server, serverArgs } = entry.contender;
    const missing = server && whyMissing(server);
    if (missing) {
      skipped.push(`Skipped ${entry.name}: ${missing}.`);
    } else {
      const contender = {
        ...entry.contender,
        url: server && (await servers.urlOf(server, serverArgs)),
      };
      runs.push({ entry: { ...entry, contender }, samples: [] });
    }
  }

  const attempt = (step, run) =>
    step(run).catch(async (error) => {
      failures.push(`${name}/${run.entry.name} failed: ${error.message}`);
      runs = runs.filter((other) => other !== run);
      await run.driver.kill();
    });
  const forAll = async (step, first = 0) => {
    const order = [...runs.slice(first), ...runs.slice(0, first)];
    if (together) await Promise.all(order.map((run) => attempt(step, run)));
    else for (const run of order) await attempt(step, run);
  };

  const prepare = (run) => (run.driver = new Driver(run.entry.contender.node)).prepare(run.entry);
  const measure = async (run) => run.samples.push(await run.driver.round(roundMs));
  const close = (run) => run.driver.close();
  const measureAfresh = async (run) => {
    for (const step of [prepare, measure, close]) await step(run);
  };

  if (!fresh) {
    await forAll(prepare);
    // In turns too: V8 shrinks a heap that has been idle for seconds, which would favour the last.
    for (let spent = 0; spent < warmUpMs; spent += roundMs) {
      await forAll((run) => run.driver.round(roundMs));
    }
  }
  for (let round = 0; round < rounds; round++) {
    await forAll(fresh ? measureAfresh : measure, round % runs.length);
  }
  if (!fresh) await forAll(close);

  const rows = runs.map(({ entry, samples }) => ({
    contender: entry.name,
    measures: summarize(samples),
  }));
  const seconds = Math.round((performance.now() - began) / 1000);
  return { name, title, rounds, seconds, rows, skipped, failures };
}
