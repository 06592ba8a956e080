import { wrongReply } from '../payloads.js';
import { timed } from './load.js';

/** Calls counters, each a key. `work` is `add`, `first` (each on a new key), `read` or `cast`. */
export async function prepare({ open, work = 'add', keys = 1, inFlight = 1, stateBytes }) {
  const counters = await open();
  const names = Array.from({ length: keys }, (_, n) => `k${n}`);
  const counts = new Map(names.map((name) => [name, 1]));
  for (const name of names) await counters.counter(name).add(1);
  if (stateBytes) await counters.counter('k0').grow(stateBytes);
  let sent = 0;
  const expect = (found, wanted) => {
    if (!(found >= wanted)) throw wrongReply(`call ${sent}`);
  };
  const grown = (name) => counts.set(name, counts.get(name) + 1);
  const steps = {
    add: async (name) => expect(await (grown(name), counters.counter(name).add(1)), 2),
    first: async () => expect(await counters.newCounter(`new${sent}`).add(1), 1),
    read: async (name) => expect(await counters.counter(name).read(), 1),
    cast: (name) => (grown(name), counters.counter(`from-${name}`).pass(name)),
  };
  // A cast counts once its receiver has committed it.
  const delivered = async (name) => {
    while ((await counters.counter(name).read()) < counts.get(name));
  };

  async function keepCalling(deadline) {
    while (performance.now() < deadline) await steps[work](names[sent++ % keys]);
  }

  return {
    round: (ms) =>
      timed([counters], async (began) => {
        const first = sent;
        await Promise.all(Array.from({ length: inFlight }, () => keepCalling(began + ms)));
        if (work === 'cast') await Promise.all(names.map(delivered));
        return sent - first;
      }).then(({ rate }) => ({ rate })),
    async close() {
      for (const [name, count] of counts)
        if ((await counters.counter(name).add(1)) !== count + 1)
          throw wrongReply(`the count of ${name}`);
      await counters.close();
    },
  };
}
