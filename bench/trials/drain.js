import { attach, start } from '@ipcm/runtime';
import { locationOf, openBus } from '../contenders/ipcm.js';
import { peakMiB } from '../harness/usage.js';
import { checkTally, payloads } from '../payloads.js';

const BURST = 2048;

/** A service starts, and works off the casts that a durable bus has kept for it. */
export async function prepare({ contender, count }) {
  const bus = await openBus(contender);
  const startSink = () => start(locationOf('Sink'), { bus, name: 'sink' });
  await (await startSink()).stop();

  const mailbox = await attach(bus, 'sink');
  const { make } = payloads.small();
  for (let sent = 0; sent < count;) {
    const length = Math.min(BURST, count - sent);
    await Promise.all(Array.from({ length }, () => mailbox.cast.take(make(sent++))));
  }
  await mailbox.close();

  return {
    async round() {
      const sink = await startSink();
      checkTally(await sink.call.tally(), count);
      const elapsed = await sink.call.age();
      const servicePeak = peakMiB(sink.servicePid);
      await sink.stop();
      return { elapsed, rate: (count / elapsed) * 1000, servicePeak };
    },
    close: () => bus.shutdown({ destroy: true }),
  };
}
