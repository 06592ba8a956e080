import { hasCode } from '@ipcm/protocol-base';
import {
  type Database,
  type Positional,
  positional,
  untilUncontended,
  type Values,
} from '@ipcm/protocol-base/sql';
import type { Connection, ResultSetHeader } from 'mysql2';

// The user's connection may be set to give rows in another shape.
const PLAIN_ROWS = { rowsAsArray: false, nestTables: false, namedPlaceholders: false };

export const isContention = (error: unknown): boolean =>
  hasCode(error, 'ER_LOCK_DEADLOCK', 'ER_LOCK_WAIT_TIMEOUT', 'ER_CHECKREAD');

/** Runs each statement as a prepared one, which also sends bytes as they are. */
export class MysqlDatabase implements Database {
  readonly #connection: Connection;
  readonly #ended: AbortSignal;
  readonly #prepared = new Map<string, Positional>();

  constructor(connection: Connection, ended: AbortSignal) {
    this.#connection = connection;
    this.#ended = ended;
  }

  rows<Row>(sql: string, values: Values = {}): Promise<Row[]> {
    return this.#execute(sql, values) as Promise<Row[]>;
  }

  async change(statements: readonly string[], values: Values): Promise<number> {
    let result: unknown;
    for (const sql of statements) result = await this.#execute(sql, values);
    return (result as ResultSetHeader).affectedRows;
  }

  async define(statements: readonly string[]): Promise<void> {
    for (const sql of statements) {
      await untilUncontended(
        () => this.#connection.promise().query(sql),
        isContention,
        this.#ended,
      );
    }
  }

  /** Ends another connection of this user, if it is still there. */
  async kill(id: number): Promise<void> {
    try {
      await this.#connection.promise().query('KILL CONNECTION ?', [id]);
    } catch (error) {
      if (!hasCode(error, 'ER_NO_SUCH_THREAD')) throw error;
    }
  }

  /** Gives up a named lock, if the connection is still open. */
  unlock(name: string): void {
    this.#connection.query('DO RELEASE_LOCK(?)', [name], () => {});
  }

  #execute(sql: string, values: Values): Promise<unknown> {
    const statement = this.#prepared.get(sql) ?? positional(sql, () => '?');
    this.#prepared.set(sql, statement);
    const query = { sql: statement.text, values: statement.bind(values), ...PLAIN_ROWS };
    const attempt = (): Promise<unknown> =>
      new Promise((resolve, reject) => {
        this.#connection.execute(query, (error, result) =>
          error ? reject(error) : resolve(result),
        );
      });
    return untilUncontended(attempt, isContention, this.#ended);
  }
}
