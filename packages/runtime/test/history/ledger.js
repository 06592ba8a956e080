import { setTimeout as sleep } from 'node:timers/promises';
import { Entity, PublicError } from '@ipcm/runtime';

export const KEYS = ['a', 'b', 'c', 'd'];

/** Every entity of a history. Its state is the list of the messages that have had their effect. */
export class Ledger extends Entity {
  static module = import.meta.url;
  state = { entries: [] };

  /** Passes the entry on, from key to key of `route`. Gives its place in the list. */
  async book(id, { route: [next, ...route], ms, throws }) {
    const place = this.state.entries.push(id) - 1;
    if (next) void this.ctx.peer(this.ctx.name).get(next).cast.book(`${id}>`, { route });
    if (ms) await sleep(ms);
    if (throws) throw new PublicError('A planned failure.');
    return place;
  }

  entries() {
    return this.state.entries;
  }

  fail(how, runIn) {
    if (how === 'throw')
      setImmediate(() => {
        throw new Error('A planned crash.');
      });
    else if (runIn === 'process') process.kill(process.pid, 'SIGKILL');
    else process.exit(1);
  }
}
