import { sum } from '../harness/statistics.js';
import { residentMiB } from '../harness/usage.js';
import { closeAll, loadOn, openMany } from './load.js';

const CALLED = 10;

/** Many services at once. They are started once, one after another, and called in every round. */
export async function prepare({ open, services: count, ...work }) {
  // What is loaded only once would otherwise flatter the larger count.
  await closeAll(await openMany(1, open));
  const callerBefore = residentMiB(process.pid);
  const began = performance.now();
  const services = await openMany(count, open);
  const startEach = (performance.now() - began) / count;
  const resident = sum([process.pid, ...services.map(({ pid }) => pid)].map(residentMiB));
  const residentEach = (resident - callerBefore) / count;

  const callSome = loadOn(services.slice(0, CALLED), work);
  const callAll = loadOn(services, work);
  return {
    async round(ms) {
      const { rate, p99, cpu } = await callSome(ms);
      return { rate, p99, cpu, rateOverAll: (await callAll(ms)).rate, startEach, residentEach };
    },
    close: () => closeAll(services),
  };
}
