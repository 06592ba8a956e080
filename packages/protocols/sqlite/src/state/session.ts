import type { RowId, RowQuery, StateCommit, StateRow } from '@ipcm/protocol-base';
import type { StateSession } from '@ipcm/protocol-base/network';
import { untilUncontended } from '@ipcm/protocol-base/sql';
import type Sqlite from 'better-sqlite3';
import { isBusy } from '../database.ts';
import type { BusFile } from '../file.ts';
import { checkRoom, isFull } from '../room.ts';
import type { Settings } from '../settings.ts';
import { LAYOUT, sql } from './statements.ts';

type Name = keyof typeof sql;
type Synchronous = Settings['synchronous'];

// About what a row's other columns and its index entries take.
const ROW_OVERHEAD_BYTES = 100;

const sizeOf = ({ key, value }: StateRow): number =>
  3 * key.length + value.length + ROW_OVERHEAD_BYTES;

/** One service's rows in an open file. No transaction outlasts a turn of the event loop. */
export class SqliteState implements StateSession {
  readonly #file: BusFile;
  readonly #service: string;
  readonly #synchronous: Synchronous;
  readonly #ended: AbortSignal;
  readonly #prepared: Partial<Record<Name, Sqlite.Statement>> = {};
  readonly #transaction: Sqlite.Transaction<(work: () => unknown) => unknown>;
  #synchronousNow: Synchronous;

  constructor(file: BusFile, service: string, synchronous: Synchronous, ended: AbortSignal) {
    this.#file = file;
    this.#service = service;
    this.#synchronous = this.#synchronousNow = synchronous;
    this.#ended = ended;
    this.#transaction = file.connection.transaction((work: () => unknown) => work());
  }

  format(): Promise<number | undefined> {
    return this.#read(() =>
      this.#sql('hasLayout').get() ? Number(this.#sql('format').pluck().get()) : undefined,
    );
  }

  create(format: number): Promise<void> {
    return this.#write(() => {
      this.#file.connection.exec(LAYOUT);
      this.#sql('setFormat').run(format);
    });
  }

  async createLease(lease: string): Promise<void> {
    await this.#write(() => this.#sql('createLease').run(this.#service, lease));
  }

  acquire(lease: string, shards: readonly number[]): Promise<Map<number, string>> {
    const [service, list] = [this.#service, JSON.stringify(shards)];
    return this.#write(() => {
      this.#sql('forget').run(service, Date.now());
      if (this.#sql('isLive').get(service, lease)) this.#sql('take').run(service, lease, list);
      return new Map(this.#sql('holders').raw().all(service, list) as [number, string][]);
    });
  }

  async revoke(lease: string): Promise<void> {
    await this.#write(() => this.#sql('revoke').run(this.#service, lease));
  }

  async commit(commit: StateCommit): Promise<boolean> {
    const { put, remove, release } = commit;
    const isRenewal = put.length + remove.length + release.length === 0;
    const bytes = put.reduce((sum, row) => sum + sizeOf(row), 0);
    // What is left of the disk is kept for renewals and removals.
    const check = (): void => checkRoom(this.#file.connection, this.#file.path, bytes);
    try {
      if (bytes > 0) await untilUncontended(check, isBusy, this.#ended);
    } catch (error) {
      // A commit that is fenced or repeated needs no room.
      return this.#write(() => this.#apply(commit, error));
    }
    return this.#write(() => this.#apply(commit), isRenewal ? 'normal' : this.#synchronous);
  }

  load(keys: readonly string[]): Promise<StateRow[]> {
    const list = JSON.stringify(keys);
    return this.#read(() => [...this.#rows('states', list), ...this.#rows('timers', list)]);
  }

  find(ids: readonly RowId[]): Promise<StateRow[]> {
    return this.#read(() =>
      ids.flatMap(({ kind, key, name }) =>
        kind === 'state'
          ? this.#rows('states', JSON.stringify([key]))
          : this.#rows('row', kind, key, name),
      ),
    );
  }

  list({ kind, shards, after, limit }: RowQuery): Promise<StateRow[]> {
    const { due = -1, key = '', name = '' } = after ?? {};
    const list = JSON.stringify(shards);
    return this.#read(() => this.#rows('list', kind, list, due, key, name, limit));
  }

  keysFrom(first: string, limit: number): Promise<string[]> {
    return this.#read(() => this.#sql('keys').pluck().all(this.#service, first, limit) as string[]);
  }

  #apply(commit: StateCommit, refusal?: unknown): boolean {
    const { lease, sequence, validFor, release } = commit;
    const service = this.#service;
    const expires = Math.ceil(Date.now() + validFor);
    if (this.#sql('renew').run(sequence, expires, service, lease, sequence).changes === 0)
      return this.#sql('isLive').get(service, lease) !== undefined;
    if (refusal) throw refusal;
    for (const { kind, key, name, shard, due, value } of commit.put) {
      if (kind === 'state') this.#sql('putState').run(service, key, shard, value);
      else this.#sql('putRow').run(service, kind, key, name, shard, due, value);
    }
    for (const { kind, key, name } of commit.remove) {
      if (kind === 'state') this.#sql('removeState').run(service, key);
      else this.#sql('removeRow').run(service, kind, key, name);
    }
    if (release.length > 0) this.#sql('release').run(service, lease, JSON.stringify(release));
    return true;
  }

  #rows(name: Name, ...values: unknown[]): StateRow[] {
    return this.#sql(name).all(this.#service, ...values) as StateRow[];
  }

  #sql(name: Name): Sqlite.Statement {
    return (this.#prepared[name] ??= this.#file.connection.prepare(sql[name]));
  }

  #read<T>(work: () => T): Promise<T> {
    return untilUncontended(() => this.#transaction(work) as T, isBusy, this.#ended);
  }

  #write<T>(work: () => T, synchronous = this.#synchronous): Promise<T> {
    const { connection } = this.#file;
    const attempt = (): T => {
      if (this.#synchronousNow !== synchronous) connection.pragma(`synchronous = ${synchronous}`);
      this.#synchronousNow = synchronous;
      try {
        return this.#transaction.immediate(work) as T;
      } catch (error) {
        if (!isFull(error)) throw error;
        // After a checkpoint the log is written from its start, in room that it already has.
        connection.pragma('wal_checkpoint(RESTART)');
        return this.#transaction.immediate(work) as T;
      }
    };
    return untilUncontended(attempt, isBusy, this.#ended);
  }
}
