import type { Signals } from '@ipcm/protocol-base/network';
import type pg from 'pg';

type Listener = (payload: string | undefined) => void;

const backends = new WeakMap<pg.ClientBase, Backend>();
const ignore = (): void => {};

/** One session on the server. Several links share it when the user has handed in a connection. */
export class Backend {
  readonly #client: pg.ClientBase;
  readonly #listeners = new Map<string, Set<Listener>>();
  readonly #beacons = new Set<string>();
  #queue: Promise<unknown> = Promise.resolve();
  #busy = false;

  static of(client: pg.ClientBase): Backend {
    const backend = backends.get(client) ?? new Backend(client);
    backends.set(client, backend);
    return backend;
  }

  private constructor(client: pg.ClientBase) {
    this.#client = client;
    client.on('notification', ({ channel, payload }) => {
      for (const listener of this.#listeners.get(channel) ?? []) listener(payload);
    });
  }

  /** Whether the server has a query to answer. */
  get isBusy(): boolean {
    return this.#busy;
  }

  /** Waits for earlier queries, as pg has deprecated its own queue, and is dropped if `ended` aborts first. */
  query(query: pg.QueryConfig, ended?: AbortSignal): Promise<pg.QueryResult> {
    const result = this.#queue.then(async () => {
      ended?.throwIfAborted();
      this.#busy = true;
      try {
        return await this.#client.query(query);
      } finally {
        this.#busy = false;
      }
    });
    this.#queue = result.catch(ignore);
    return result;
  }

  /** The channel must be a plain identifier. */
  async listen(channel: string, listener: Listener, signals: Signals): Promise<void> {
    const listeners = this.#listeners.get(channel) ?? new Set();
    this.#listeners.set(channel, listeners.add(listener));
    const listening = this.query({ text: `LISTEN ${channel}` });
    signals.onEnd(() => {
      listeners.delete(listener);
      if (listeners.size > 0) return;
      this.#listeners.delete(channel);
      this.query({ text: `UNLISTEN ${channel}` }).catch(ignore);
    });
    await listening;
  }

  /** Holds an advisory lock, which the server gives up when the session ends. */
  async light(beacon: string, signals: Signals): Promise<void> {
    this.#beacons.add(beacon);
    const locking = this.query({ text: 'SELECT pg_advisory_lock($1)', values: [beacon] });
    signals.onEnd(() => {
      this.#beacons.delete(beacon);
      this.query({ text: 'SELECT pg_advisory_unlock($1)', values: [beacon] }).catch(ignore);
    });
    await locking;
  }

  /** A session is never kept from its own locks, so it cannot learn this by trying them. */
  hasLit(beacon: string): boolean {
    return this.#beacons.has(beacon);
  }
}
