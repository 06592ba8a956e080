import { createHash } from 'node:crypto';
import { hasCode } from '@ipcm/protocol-base';
import {
  type Database,
  type Positional,
  positional,
  untilUncontended,
  type Values,
} from '@ipcm/protocol-base/sql';
import type pg from 'pg';
import type { Backend } from './backend.ts';

// "ipcm" in ASCII. `CREATE TABLE IF NOT EXISTS` fails when two sessions run it at once.
const SCHEMA_LOCK = 0x6970636d;
const SERIALIZATION_FAILURE = '40001';
const DEADLOCK = '40P01';

/** A short name, fit for an identifier, that stands for some text. */
export function identifierFor(text: string): string {
  return `ipcm_${createHash('sha256').update(text).digest('hex').slice(0, 32)}`;
}

/** Runs each statement as a prepared one. */
export class PostgresDatabase implements Database {
  readonly #backend: Backend;
  readonly #ended: AbortSignal;
  readonly #prepared = new Map<string, Positional & { name: string }>();

  constructor(backend: Backend, ended: AbortSignal) {
    this.#backend = backend;
    this.#ended = ended;
  }

  async rows<Row>(sql: string, values: Values = {}): Promise<Row[]> {
    return (await this.#execute(sql, values)).rows as Row[];
  }

  async change(statements: readonly string[], values: Values): Promise<number> {
    let touched = 0;
    for (const sql of statements) touched = (await this.#execute(sql, values)).rowCount ?? 0;
    return touched;
  }

  async define(statements: readonly string[]): Promise<void> {
    // The statements of one query form one transaction.
    const text = [`SELECT pg_advisory_xact_lock(${SCHEMA_LOCK})`, ...statements].join(';');
    await this.#query({ text });
  }

  #execute(sql: string, values: Values): Promise<pg.QueryResult> {
    let statement = this.#prepared.get(sql);
    if (!statement) {
      statement = { ...positional(sql, (place) => `$${place}`), name: identifierFor(sql) };
      this.#prepared.set(sql, statement);
    }
    const { name, text, bind } = statement;
    return this.#query({ name, text, values: bind(values) });
  }

  #query(query: pg.QueryConfig): Promise<pg.QueryResult> {
    return untilUncontended(
      () => this.#backend.query(query, this.#ended),
      (error) => hasCode(error, SERIALIZATION_FAILURE, DEADLOCK),
      this.#ended,
    );
  }
}
