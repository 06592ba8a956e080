import { setTimeout as sleep } from 'node:timers/promises';
import { residentMiB, watchCpu } from '../harness/usage.js';
import { greet } from './load.js';

/** What the process of a service costs once it has answered a call and has nothing to do. */
export async function prepare({ open }) {
  const service = await greet(await open());
  const isApart = service.pid !== process.pid;
  return {
    async round(ms) {
      const [serviceCpu, callerCpu] = [service.pid, process.pid].map((pid) => watchCpu([pid]));
      await sleep(ms);
      const percent = (microseconds) => microseconds / ms / 10;
      return {
        idleCpu: percent(serviceCpu()),
        callerIdleCpu: isApart ? percent(callerCpu()) : NaN,
        resident: isApart ? residentMiB(service.pid) : NaN,
      };
    },
    close: service.close,
  };
}
