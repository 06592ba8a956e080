import { setTimeout as sleep } from 'node:timers/promises';
import { residentMiB, watchCpu } from '../harness/usage.js';

const ACTIVE = 50_000;

async function forEachKey(count, work) {
  let next = 0;
  const lane = async () => {
    while (next < count) await work(`k${next++}`);
  };
  await Promise.all(Array.from({ length: 1024 }, lane));
}

/** A host over a store that has `count` keys, each with a timer that waits. */
export async function prepare({ open, count }) {
  const counters = await open({
    options: { restart: 'permanent', exec: { execArgv: ['--expose-gc'] } },
  });
  await forEachKey(count, (key) => counters.newCounter(key).addWithTimer());
  const first = () => counters.counter('k0');
  const timeOf = async (work) => {
    const began = performance.now();
    await work();
    return performance.now() - began;
  };
  return {
    async round(ms) {
      await counters.stop();
      const start = await timeOf(() => counters.start().then(() => first().read()));
      await sleep(1000);
      const cpu = watchCpu([counters.pid]);
      await sleep(ms);
      const idle = { idleCpu: cpu() / (10 * ms), resident: residentMiB(counters.pid) };
      const before = await first().heap();
      await forEachKey(ACTIVE, (key) => counters.newCounter(key).read());
      const heapEach = ((await first().heap()) - before) / ACTIVE;
      await first().add(1);
      const recovery = await timeOf(async () => {
        process.kill(counters.pid, 'SIGKILL');
        while (
          !(await first()
            .read()
            .catch(() => false))
        );
      });
      return { start, ...idle, heapEach, recovery };
    },
    close: () => counters.close(),
  };
}
