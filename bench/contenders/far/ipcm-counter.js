import { Entity } from '@ipcm/runtime';

export class Counter extends Entity {
  static module = import.meta.url;
  state = { count: 0 };

  add(n) {
    return (this.state.count += n);
  }

  read() {
    return this.state.count;
  }

  pass(to) {
    void this.ctx.peer(this.ctx.name).get(to).cast.add(1);
  }

  /** Grows the state to about this size, in records of 64 bytes. */
  grow(bytes) {
    const record = (_, id) => ({ id: 100_000 + id, text: 'x'.repeat(40) });
    this.state.records = Array.from({ length: Math.floor(bytes / 64) }, record);
  }

  addWithTimer() {
    this.state.count++;
    this.ctx.timers.set('later', { after: 86_400_000 });
  }

  on_timer() {}

  heap() {
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  }
}
