import { Driver } from '../harness/driver.js';
import { sum } from '../harness/statistics.js';
import { watchCpu } from '../harness/usage.js';
import { closeAll } from './load.js';

/** Several processes, each with a connection of its own, call one service. */
export async function prepare({ open, contender, callers, inFlight }) {
  const service = await open();
  const drivers = Array.from({ length: callers }, () => new Driver());
  const entry = {
    contender: { ...contender, address: service.address },
    work: { trial: 'calls', inFlight },
  };
  await Promise.all(drivers.map((driver) => driver.prepare(entry)));
  return {
    async round(ms) {
      const cpu = watchCpu([service.pid, ...drivers.map(({ pid }) => pid)]);
      const began = performance.now();
      const shares = await Promise.all(drivers.map((driver) => driver.round(ms)));
      // The callers do not begin at quite the same moment, so their rates cannot be added.
      const calls = sum(shares.map(({ count }) => count));
      return {
        rate: (calls / (performance.now() - began)) * 1000,
        p99: Math.max(...shares.map(({ p99 }) => p99)),
        cpu: cpu() / calls,
      };
    },
    async close() {
      await closeAll(drivers);
      await service.close();
    },
  };
}
