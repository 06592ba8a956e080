import {
  hasCode,
  type RowId,
  type RowQuery,
  type StateCommit,
  type StateRow,
} from '@ipcm/protocol-base';
import type { StateSession } from '@ipcm/protocol-base/network';
import { untilUncontended } from '@ipcm/protocol-base/sql';
import type { Backend } from '../backend.ts';
import { identifierFor, PostgresDatabase } from '../database.ts';
import { dialect } from '../dialect.ts';
import { INSUFFICIENT_PRIVILEGE } from '../failures.ts';
import { type CommitOutcome, commitStatement } from './commit.ts';
import { layout, sql } from './statements.ts';

const FOREIGN_KEY_VIOLATION = '23503';
const DEADLOCK = '40P01';
const LOCK_TIMEOUT = '55P03';
// Few shards have this many rows on a page beyond twice their even share.
const SAMPLE_MARGIN = 3;

/** One service's rows. Each statement is a transaction, so no lock waits for a round trip. */
export class PostgresState implements StateSession {
  readonly #backend: Backend;
  readonly #database: PostgresDatabase;
  readonly #service: string;
  readonly #ended: AbortSignal;
  readonly #names = new Map<string, string>();

  constructor(backend: Backend, service: string, ended: AbortSignal) {
    this.#backend = backend;
    this.#database = new PostgresDatabase(backend, ended);
    this.#service = service;
    this.#ended = ended;
  }

  async format(): Promise<number | undefined> {
    const tables = await this.#database.rows(dialect.findTable, { name: 'ipcm_state_format' });
    if (tables.length === 0) return undefined;
    return Number((await this.#query<{ version: number }>(sql.format, []))[0]?.version);
  }

  create(format: number): Promise<void> {
    return this.#database.define(layout(format));
  }

  async createLease(lease: string): Promise<void> {
    await this.#query(sql.createLease, [this.#service, lease]);
  }

  async acquire(lease: string, shards: readonly number[]): Promise<Map<number, string>> {
    await this.#query(sql.forget, [this.#service]);
    await this.#query(sql.take, [this.#service, lease, shards]).catch((error: unknown) => {
      // The lease was revoked and forgotten meanwhile.
      if (!hasCode(error, FOREIGN_KEY_VIOLATION)) throw error;
    });
    const held = await this.#query<{ shard: number; lease: string }>(sql.holders, [this.#service]);
    return new Map(
      held.filter(({ shard }) => shards.includes(shard)).map((row) => [row.shard, row.lease]),
    );
  }

  // A commit keeps its lock until its last bytes arrive, and its sender may be paused or cut off.
  async revoke(lease: string): Promise<void> {
    for (;;) {
      try {
        return void (await this.#query(sql.revoke, [this.#service, lease]));
      } catch (error) {
        if (!hasCode(error, LOCK_TIMEOUT)) throw error;
      }
      await this.#query(sql.evict, []).catch((error: unknown) => {
        if (!hasCode(error, INSUFFICIENT_PRIVILEGE)) throw error;
      });
    }
  }

  async commit(commit: StateCommit): Promise<boolean> {
    const { text, values } = commitStatement(this.#service, commit);
    for (;;) {
      const [outcome] = await this.#query<CommitOutcome>(text, values);
      if (!outcome) return false;
      if (outcome.settled) return true;
    }
  }

  load(keys: readonly string[]): Promise<StateRow[]> {
    return this.#rows(sql.load, keys);
  }

  find(ids: readonly RowId[]): Promise<StateRow[]> {
    const columns = (['kind', 'key', 'name'] as const).map((name) => ids.map((id) => id[name]));
    return this.#rows(sql.find, ...columns);
  }

  list({ kind, shards, after, limit }: RowQuery): Promise<StateRow[]> {
    const { due = 0, key = '', name = '' } = after ?? {};
    const sample = Math.min(limit, Math.ceil((2 * limit) / shards.length) + SAMPLE_MARGIN);
    return this.#rows(sql.list, kind, [...new Set(shards)], due, key, name, limit, sample);
  }

  async keysFrom(first: string, limit: number): Promise<string[]> {
    const rows = await this.#query<{ key: string }>(sql.keys, [this.#service, first, limit]);
    return rows.map(({ key }) => key);
  }

  async #rows(text: string, ...values: unknown[]): Promise<StateRow[]> {
    const rows = await this.#query<StateRow>(text, [this.#service, ...values]);
    // pg gives a bigint as text.
    return rows.map((row) => ({ ...row, due: Number(row.due) }));
  }

  async #query<Row>(text: string, values: unknown[]): Promise<Row[]> {
    const name = this.#names.get(text) ?? identifierFor(text);
    this.#names.set(text, name);
    const { rows } = await untilUncontended(
      () => this.#backend.query({ name, text, values }, this.#ended),
      (error) => hasCode(error, DEADLOCK),
      this.#ended,
    );
    return rows as Row[];
  }
}
