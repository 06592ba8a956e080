import { setTimeout as sleep } from 'node:timers/promises';
import { Service } from '@ipcm/runtime';
import { payloads } from '../../payloads.js';

const CASTS_BETWEEN_PAUSES = 200;
const CHUNKS_BETWEEN_PAUSES = 4;
const { make, matches } = payloads.small();

export class Sink extends Service {
  static module = import.meta.url;
  #taken = 0;
  #began;

  on_start() {
    this.#began = performance.now();
  }

  take(value) {
    // After one wrong value, the tally stays wrong.
    this.#taken = matches(value, this.#taken) ? this.#taken + 1 : NaN;
  }

  tally() {
    return this.#taken;
  }

  age() {
    return performance.now() - this.#began;
  }

  emit(count) {
    for (let id = 0; id < count; id++) this.ctx.emit('item', make(id));
  }

  *items(payload, count) {
    const { make } = payloads[payload]();
    for (let id = 0; id < count; id++) yield make(id);
  }
}

export class SlowSink extends Sink {
  take(value) {
    super.take(value);
    if (value.id % CASTS_BETWEEN_PAUSES === 0) return sleep(1);
  }

  async consume(chunks) {
    const { matches } = payloads.buffer64KiB();
    let taken = 0;
    for await (const chunk of chunks) {
      if (!matches(chunk, taken++)) return NaN;
      if (taken % CHUNKS_BETWEEN_PAUSES === 0) await sleep(1);
    }
    return taken;
  }
}
