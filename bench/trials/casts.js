import { checkTally, payloads } from '../payloads.js';
import { timed } from './load.js';

// Bare messaging has no backpressure, so every contender stops after this many to ask for the count.
const BURST = 2000;

/** Messages with no reply, counted once the service has handled them. */
export async function prepare({ open }) {
  const service = await open({ service: 'Sink' });
  const { make } = payloads.small();
  let sent = 0;
  const round = (ms) =>
    timed([service], async (began) => {
      const first = sent;
      while (performance.now() < began + ms) {
        for (let n = 0; n < BURST; n++) service.cast(make(sent++));
        checkTally(await service.tally(), sent);
      }
      return sent - first;
    });
  return { round, close: service.close };
}
