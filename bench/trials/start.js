import { quantile } from '../harness/statistics.js';
import { closeAll, greet, openMany } from './load.js';

export async function timeStart(open) {
  const began = performance.now();
  const service = await greet(await open());
  return { service, elapsed: performance.now() - began };
}

// A new service each time, since only the first restart comes without a backoff.
async function timeRestart(open) {
  const service = await greet(await open({ restart: 'permanent' }));
  const began = performance.now();
  process.kill(service.pid, 'SIGKILL');
  // A call that went out before the death was noticed is refused.
  await greet(service).catch((error) => {
    if (error.code !== 'ERR_IPCM_PEER_GONE') throw error;
    return greet(service);
  });
  return { service, elapsed: performance.now() - began };
}

/** The time to the first reply: from nothing, or from a kill. `beside` services run meanwhile. */
export async function prepare({ open, killed, beside = 0 }) {
  const others = await openMany(beside, open);
  return {
    async round(ms) {
      const times = [];
      for (const deadline = performance.now() + ms; performance.now() < deadline;) {
        const { service, elapsed } = await (killed ? timeRestart : timeStart)(open);
        times.push(elapsed);
        await service.close();
      }
      return { start: quantile(times, 0.5) };
    },
    close: () => closeAll(others),
  };
}
