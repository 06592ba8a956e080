import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import type {
  RowId,
  RowKind,
  StateCommit,
  StateConnection,
  StateRow,
  StateStore,
} from '@ipcm/protocol-base';
import { range } from '../suite/range.ts';

/** Where the suite for state stores runs. It leaves its rows there, under names of its own. */
export interface StateSuiteOptions {
  /** A path or a URL, or a function that gives one when a case begins. */
  readonly route: string | (() => string);
  /** The options for the store. */
  readonly options?: Readonly<Record<string, unknown>>;
}

export const ALL_SHARDS = range(0, 256);
export const AN_HOUR = 3_600_000;

export const unique = (): string => randomBytes(8).toString('hex');

export const row = (kind: RowKind, key: string, rest: Partial<StateRow> = {}): StateRow => ({
  ...{ kind, key, name: kind === 'state' ? '' : 'name', shard: 0, due: 0, value: '1' },
  ...rest,
});

export const idOf = ({ kind, key, name }: RowId): RowId => ({ kind, key, name });

export const byBytes = (a: string, b: string): number =>
  Buffer.compare(Buffer.from(a), Buffer.from(b));

/** Asserts that the rows are the same, in any order. */
export function sameRows(actual: StateRow[], expected: StateRow[], rule: string): void {
  const text = ({ kind, key, name }: RowId): string => [kind, key, name].join('\0');
  const sorted = (rows: StateRow[]): StateRow[] =>
    rows.map((each) => ({ ...each })).sort((a, b) => byBytes(text(a), text(b)));
  same(sorted(actual), sorted(expected), rule);
}

/** Like `deepEqual`, whose own message would replace the difference. */
export function same<T>(actual: T, expected: T, rule: string): void {
  try {
    assert.deepEqual(actual, expected);
  } catch (error) {
    throw Object.assign(error as Error, { message: `${rule}\n${(error as Error).message}` });
  }
}

/** A lease that numbers its own commits. */
export interface Lease {
  readonly id: string;
  commit(parts?: Partial<StateCommit>): Promise<boolean>;
}

/** What one case works with: a service that no other case has. */
export class StateTrial {
  readonly #store: StateStore;
  readonly #route: string;
  readonly #options: Readonly<Record<string, unknown>>;
  readonly #service = `test_${unique()}`;
  readonly #connections: StateConnection[] = [];

  constructor(store: StateStore, { route, options = {} }: StateSuiteOptions) {
    this.#store = store;
    this.#route = typeof route === 'string' ? route : route();
    this.#options = options;
  }

  /** A new connection, which is closed after the case. */
  async open(service = this.#service): Promise<StateConnection> {
    const place = { route: this.#route, service, options: this.#options };
    const connection = await this.#store.open(place);
    this.#connections.push(connection);
    return connection;
  }

  /** A new lease that has asked for these shards. */
  async lease(connection: StateConnection, shards = ALL_SHARDS, id = unique()): Promise<Lease> {
    await connection.createLease(id);
    await connection.acquire(id, shards);
    let sequence = 0;
    const usual = { lease: id, validFor: AN_HOUR, put: [], remove: [], release: [] };
    return {
      id,
      commit: (parts) => connection.commit({ ...usual, sequence: ++sequence, ...parts }),
    };
  }

  /** A new connection, and a lease on all shards that has committed these rows. */
  async filled(put: StateRow[]): Promise<{ store: StateConnection; lease: Lease }> {
    const store = await this.open();
    const lease = await this.lease(store);
    same(await lease.commit({ put }), true, 'commit: a new lease may commit');
    return { store, lease };
  }

  async close(): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
  }
}
