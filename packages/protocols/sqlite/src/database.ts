import { type Database, untilUncontended, type Values } from '@ipcm/protocol-base/sql';
import type Sqlite from 'better-sqlite3';
import { isFull } from './room.ts';

/** Whether another connection has a lock that is needed. */
export function isBusy(error: unknown): boolean {
  return /^SQLITE_(BUSY|PROTOCOL)/.test(String((error as { code?: unknown }).code));
}

/** Runs prepared statements, and lets the event loop turn while another process writes. */
export class SqliteDatabase implements Database {
  readonly #connection: Sqlite.Database;
  readonly #ended: AbortSignal;
  readonly #prepared = new Map<string, Sqlite.Statement>();
  readonly #atomically: (work: () => number) => number;

  constructor(connection: Sqlite.Database, ended: AbortSignal) {
    this.#connection = connection;
    this.#ended = ended;
    this.#atomically = connection.transaction((work: () => number) => work()).immediate;
  }

  rows<Row>(sql: string, values: Values = {}): Promise<Row[]> {
    return this.#patiently(() => this.#statement(sql).all(values) as Row[]);
  }

  change(statements: readonly string[], values: Values): Promise<number> {
    const run = (): number =>
      statements.reduce((_, sql) => this.#statement(sql).run(values).changes, 0);
    // A full disk rolls the user's transaction back, and our part must not then be done alone.
    const isAlone = !this.#connection.inTransaction;
    const write = statements.length === 1 ? run : () => this.#atomically(run);
    return this.#patiently(write).catch((error: unknown) => {
      if (!isFull(error) || !isAlone) throw error;
      // After a checkpoint the log is written from its start, in room that it already has.
      return this.#patiently(() => (this.#connection.pragma('wal_checkpoint(RESTART)'), write()));
    });
  }

  async define(statements: readonly string[]): Promise<void> {
    await this.change(statements, {});
  }

  #statement(sql: string): Sqlite.Statement {
    const statement = this.#prepared.get(sql) ?? this.#connection.prepare(sql);
    this.#prepared.set(sql, statement);
    return statement;
  }

  #patiently<T>(work: () => T): Promise<T> {
    return untilUncontended(work, isBusy, this.#ended);
  }
}
