import { sum } from '../harness/statistics.js';
import { residentMiB } from '../harness/usage.js';
import { closeAll, loadOn, openMany } from './load.js';
import { timeStart } from './start.js';

/** Many services at once. Each round calls the first `called` of them, and then starts one more. */
export async function prepare({ open, services: count, called = count, ...work }) {
  // What is loaded only once would otherwise flatter the larger count.
  await closeAll(await openMany(1, open));

  const callerBefore = residentMiB(process.pid);
  const services = await openMany(count, open);
  const resident = sum([process.pid, ...services.map(({ pid }) => pid)].map(residentMiB));
  const residentEach = (resident - callerBefore) / count;

  const call = loadOn(services.slice(0, called), work);
  return {
    async round(ms) {
      const { rate, p99, cpu } = await call(ms);
      const { service, elapsed } = await timeStart(open);
      await service.close();
      return { rate, p99, cpu, startEach: elapsed, residentEach };
    },
    close: () => closeAll(services),
  };
}
