import { setTimeout as sleep } from 'node:timers/promises';
import { peakMiB, residentMiB } from '../harness/usage.js';
import { checkTally, payloads } from '../payloads.js';
import { readStream } from './stream.js';

const CHUNKS_BETWEEN_PAUSES = 4;

const floods = {
  async casts(service, count) {
    const { make } = payloads.small();
    for (let id = 0; id < count; id++) await service.cast(make(id));
    checkTally(await service.tally(), count);
  },
  async upload(service, count) {
    const { make } = payloads.buffer64KiB();
    async function* chunks() {
      for (let id = 0; id < count; id++) yield make(id);
    }
    checkTally(await service.upload(chunks()), count);
  },
  stream: (service, count) =>
    readStream(service, 'buffer64KiB', count, (n) => n % CHUNKS_BETWEEN_PAUSES === 0 && sleep(1)),
};

/** The memory of both sides while a fast one feeds a slow one. */
export async function prepare({ open, flood, count }) {
  const service = await open({ service: 'SlowSink' });
  await service.tally();
  const pids = [process.pid, service.pid];
  return {
    async round() {
      const [callerIdle, serviceIdle] = pids.map(residentMiB);
      const began = performance.now();
      await floods[flood](service, count);
      const elapsed = performance.now() - began;
      const [callerPeak, servicePeak] = pids.map(peakMiB);
      const callerGrowth = callerPeak - callerIdle;
      const serviceGrowth = servicePeak - serviceIdle;
      return { elapsed, callerGrowth, serviceGrowth, callerPeak, servicePeak };
    },
    close: service.close,
  };
}
