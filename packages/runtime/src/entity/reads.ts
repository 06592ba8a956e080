import { hasCode, type RowQuery, type StateConnection, type StateRow } from '@ipcm/protocol-base';
import { failureOf, Refused } from '../bus/refusal.ts';
import { pause, real } from '../platform/clock.ts';
import { holding } from '../platform/keep-alive.ts';
import { idOf } from './rows.ts';

const MOST_AT_ONCE = 512;
const RETRY_MS = 100;

/** Reads from a state store. What is asked for at about the same time is one request, and an outage is waited out. */
export class Reads {
  /** The state and the timers of a key. */
  readonly load: (key: string) => Promise<StateRow[]>;
  readonly find: (id: Pick<StateRow, 'kind' | 'key' | 'name'>) => Promise<StateRow[]>;
  readonly #store: StateConnection;
  #closed = false;

  constructor(store: StateConnection) {
    this.#store = store;
    this.load = this.#batched(
      (keys: string[]) => store.load(keys),
      (key) => key,
      (row) => row.key,
    );
    this.find = this.#batched((ids) => store.find(ids), idOf, idOf);
  }

  list(query: RowQuery): Promise<StateRow[]> {
    return this.#patiently(() => this.#store.list(query));
  }

  keys(prefix: string, after: string, limit: number): Promise<string[]> {
    return this.#patiently(() => this.#store.keys(prefix, after, limit));
  }

  close(): void {
    this.#closed = true;
  }

  async #patiently<T>(read: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await holding(read());
      } catch (error) {
        if (this.#closed || !hasCode(error, 'ERR_IPCM_UNREACHABLE')) {
          const why = `the store could not be read: ${failureOf(error).why}`;
          throw new Refused({ code: 'ERR_IPCM_BAD_STORE', why });
        }
        await pause(RETRY_MS);
      }
    }
  }

  #batched<Wanted>(
    read: (wanted: Wanted[]) => Promise<StateRow[]>,
    idOfWanted: (wanted: Wanted) => string,
    idOfRow: (row: StateRow) => string,
  ): (wanted: Wanted) => Promise<StateRow[]> {
    let next: { wanted: Map<string, Wanted>; found: Promise<Map<string, StateRow[]>> } | undefined;
    let last: Promise<unknown> = Promise.resolve();
    const readAll = async (wanted: Map<string, Wanted>): Promise<Map<string, StateRow[]>> => {
      await new Promise(real.setImmediate);
      if (next?.wanted === wanted) next = undefined;
      const found = new Map<string, StateRow[]>();
      for (const row of await this.#patiently(() => read([...wanted.values()])))
        if (!found.get(idOfRow(row))?.push(row)) found.set(idOfRow(row), [row]);
      return found;
    };
    return async (one) => {
      if (!next || next.wanted.size === MOST_AT_ONCE) {
        const wanted = new Map<string, Wanted>();
        next = { wanted, found: last.then(() => readAll(wanted)) };
        last = next.found.catch(() => {});
      }
      next.wanted.set(idOfWanted(one), one);
      return (await next.found).get(idOfWanted(one)) ?? [];
    };
  }
}
