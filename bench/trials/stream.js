import { payloads, wrongReply } from '../payloads.js';
import { timed } from './load.js';

const ITEMS = 5000;

/** Reads a stream to its end, checking each item. `pause(n)` may give a promise to wait for. */
export async function readStream(service, payload, count, pause) {
  const { matches } = payloads[payload]();
  let read = 0;
  for await (const item of service.stream(payload, count)) {
    if (!matches(item, read++)) throw wrongReply(`item ${read} of the stream`);
    const waiting = pause?.(read);
    if (waiting) await waiting;
  }
  if (read !== count) throw wrongReply(`the stream had ${read} of ${count} items`);
  return count;
}

/** Items that the service yields, read with `for await`. */
export async function prepare({ open }) {
  const service = await open({ service: 'Sink' });
  const round = (ms) =>
    timed([service], async (began) => {
      let items = 0;
      while (performance.now() < began + ms) items += await readStream(service, 'small', ITEMS);
      return items;
    });
  return { round, close: service.close };
}
