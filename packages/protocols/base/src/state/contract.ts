/**
 * Where the entities of a service keep their state. It holds rows, and the leases that decide who may
 * write them. Turns, batching, retries and the meaning of a row's value all lie above it.
 *
 * A package exports one as `stateStore`.
 */
export interface StateStore {
  readonly name: string;
  /**
   * Creates the layout, or opens it; several processes may do so at once. A layout of a newer version
   * is refused with `ERR_IPCM_NEWER_FORMAT`, untouched.
   */
  open(place: StatePlace): Promise<StateConnection>;
}

/** Where one service's rows are. */
export interface StatePlace {
  /** A path or a URL. A URL may hold a password, which must not reach an error or a log. */
  readonly route: string;
  /** Keeps apart the services that share a route: 1 to 200 characters of `a-z`, `0-9` and `_`. */
  readonly service: string;
  /** The user's options for the store and its driver. */
  readonly options: Readonly<Record<string, unknown>>;
}

/** `state` is a key's own. The others are its timers, outgoing casts, records of what is done, and dead letters. */
export type RowKind = 'state' | 'timer' | 'cast' | 'record' | 'dead';

/**
 * All text is well-formed Unicode without NUL, and compares by its UTF-8 bytes: case, accents and
 * trailing spaces count.
 */
export interface RowId {
  readonly kind: RowKind;
  /** 1 to 2,048 bytes. */
  readonly key: string;
  /** Up to 200 bytes, and empty for a state. */
  readonly name: string;
}

/** One stored row. */
export interface StateRow extends RowId {
  /** From 0 to 255, and the same for all the rows of a key. */
  readonly shard: number;
  /** A safe integer from 0, by which `list` sorts. It is 0 for a state. */
  readonly due: number;
  /** JSON of up to 4 MiB, to be given back as it is. */
  readonly value: string;
}

/** One transaction. No row is in it twice. */
export interface StateCommit {
  readonly lease: string;
  /** Counts the lease's commits from 1. It may skip some. */
  readonly sequence: number;
  /** The lease then expires this many milliseconds from now, by the store's clock. */
  readonly validFor: number;
  readonly put: readonly StateRow[];
  readonly remove: readonly RowId[];
  /** Shards that the lease gives up, which are free at once. Those that it does not hold are ignored. */
  readonly release: readonly number[];
}

/** A page of the rows of one kind other than `state`. */
export interface RowQuery {
  readonly kind: Exclude<RowKind, 'state'>;
  /** Never empty. */
  readonly shards: readonly number[];
  /** The last row of the page before. It may have been removed since. */
  readonly after?: Pick<StateRow, 'due' | 'key' | 'name'>;
  readonly limit: number;
}

/**
 * Calls may overlap, but for `commit`. A read sees every commit that had resolved before it began.
 *
 * A method that loses the server, or gets no answer in a few seconds, throws `ERR_IPCM_UNREACHABLE`
 * and does not try again; the next call connects anew. Any other error means that nothing was
 * written. What a method costs does not grow with the count of rows that it does not give. An idle
 * connection does no work, and does not keep the event loop alive.
 */
export interface StateConnection {
  /**
   * Adds a lease, which has expired already and holds no shard. Its id is unique for all time, and at
   * most 64 characters of `a-z`, `0-9` and `_`.
   */
  createLease(lease: string): Promise<void>;
  /**
   * Takes those of the shards that are free: held by no lease, or by one that is both revoked and
   * expired. A lease that is revoked or unknown takes none. Gives the lease that now holds each, and
   * leaves out those that are free.
   */
  acquire(lease: string, shards: readonly number[]): Promise<Map<number, string>>;
  /**
   * Once this has resolved, no commit of that lease is applied, not even one that was on its way. The
   * store forgets the lease some time after it has expired. An unknown lease is no error.
   */
  revoke(lease: string): Promise<void>;
  /**
   * Applies all of the commit or none. One that has rows or shards is synced to disk before this
   * resolves, as far as the server is set up to. Gives false, and applies nothing, if the lease is
   * revoked or unknown. Gives true, and applies nothing, if the lease has had a commit of this sequence
   * or a later one, so a commit whose fate is unknown can be sent again. Expiry alone refuses nothing.
   */
  commit(commit: StateCommit): Promise<boolean>;

  /** The states and the timers of up to 512 keys, in any order. */
  load(keys: readonly string[]): Promise<StateRow[]>;
  /** Those of up to 512 rows that exist, in any order. */
  find(ids: readonly RowId[]): Promise<StateRow[]>;
  /** In the order of `due`, then `key`, then `name`. Fewer than `limit` only at the end. */
  list(query: RowQuery): Promise<StateRow[]>;
  /** In order, the keys that have a state, start with `prefix` and come after `after`. */
  keys(prefix: string, after: string, limit: number): Promise<string[]>;

  close(): Promise<void>;
}
