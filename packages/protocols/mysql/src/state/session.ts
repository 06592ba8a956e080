import {
  hasCode,
  type RowId,
  type RowKind,
  type RowQuery,
  type StateCommit,
  type StateRow,
} from '@ipcm/protocol-base';
import { compareRows, type StateSession } from '@ipcm/protocol-base/network';
import { untilUncontended } from '@ipcm/protocol-base/sql';
import type { Connection } from 'mysql2';
import { isContention } from '../database.ts';
import { dialect } from '../dialect.ts';
import { isOutage } from '../failures.ts';
import { commitQueries, isRow, NOT_RENEWED, ROLLBACK } from './commit.ts';
import { layout } from './layout.ts';
import { integer, integers, text } from './literals.ts';
import { type Listed, pageOf } from './page.ts';

// Without a strict mode the server would cut a value short, and say nothing. A sender that falls
// silent in the middle of a packet may have locks.
const SESSION_SETUP = `SET sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION',
  net_read_timeout = 2, lock_wait_timeout = 1, sql_safe_updates = 0,
  sql_select_limit = 18446744073709551615`;
const ARRAYS = { rowsAsArray: true, nestTables: false, namedPlaceholders: false, typeCast: true };
// With many more ranges, the optimizer would read the table instead.
const ROWS_AT_ONCE = 512;

/** Text comes as bytes, and a large number perhaps as text. */
type Cells = (Buffer | string | number)[];

const rowOf = ([kind, key, name, shard, due, value]: Cells): StateRow => ({
  kind: String(kind) as RowKind,
  key: String(key),
  name: String(name),
  shard: Number(shard),
  due: Number(due),
  value: String(value),
});

const listedOf = ([shard, due, key, name]: Cells): Listed => ({
  shard: Number(shard),
  due: Number(due),
  key: String(key),
  name: String(name),
});

/** One service's rows. A connection that commits must do nothing else meanwhile. */
export class MysqlState implements StateSession {
  readonly #connection: Connection;
  /** As a literal. */
  readonly #service: string;
  readonly #ended: AbortSignal;
  #packetBytes = 0;
  #lastCommit: Promise<unknown> = Promise.resolve();

  static async open(
    connection: Connection,
    service: string,
    ended: AbortSignal,
  ): Promise<MysqlState> {
    const state = new MysqlState(connection, service, ended);
    await state.#query(SESSION_SETUP);
    state.#packetBytes = Number((await state.#query('SELECT @@max_allowed_packet'))[0]?.[0]);
    return state;
  }

  private constructor(connection: Connection, service: string, ended: AbortSignal) {
    this.#connection = connection;
    this.#service = text(service);
    this.#ended = ended;
  }

  async format(): Promise<number | undefined> {
    try {
      const [row] = await this.#query('SELECT version FROM ipcm_state_format ORDER BY 1 DESC');
      return row && Number(row[0]);
    } catch (error) {
      if (hasCode(error, 'ER_NO_SUCH_TABLE')) return undefined;
      throw error;
    }
  }

  async create(format: number): Promise<void> {
    for (const sql of layout(format)) await this.#query(sql);
  }

  async createLease(lease: string): Promise<void> {
    await this.#query(`INSERT INTO ipcm_state_leases (service, lease)
      VALUES (${this.#service}, ${text(lease)}) ON DUPLICATE KEY UPDATE lease = lease`);
  }

  // It reads before it writes, since a write waits for every locked row that it passes.
  async acquire(lease: string, shards: readonly number[]): Promise<Map<number, string>> {
    const over = await this.#query(`SELECT lease FROM ipcm_state_leases
      WHERE service = ${this.#service} AND revoked AND expires <= ${dialect.now}`);
    for (const [id] of over)
      await this.#query(`DELETE FROM ipcm_state_leases WHERE ${this.#isLease(String(id))}`);

    const holders = await this.#holders(shards);
    const free = shards.filter((shard) => !holders.has(shard)).sort((a, b) => a - b);
    if (free.length === 0) return holders;
    const wanted = free.map((shard) => `SELECT ${integer(shard)} AS shard`).join(' UNION ALL ');
    await this.#query(`INSERT INTO ipcm_state_shards (service, shard, lease)
      SELECT service, shard, lease FROM ipcm_state_leases, (${wanted}) wanted
      WHERE ${this.#isLease(lease)} AND NOT revoked LOCK IN SHARE MODE
      ON DUPLICATE KEY UPDATE ipcm_state_shards.lease = ipcm_state_shards.lease`);
    return this.#holders(shards);
  }

  async revoke(lease: string): Promise<void> {
    await this.#query(`UPDATE ipcm_state_leases SET revoked = 1 WHERE ${this.#isLease(lease)}`);
  }

  async commit(commit: StateCommit): Promise<boolean> {
    const queries = commitQueries(this.#service, commit, this.#packetBytes);
    const attempt = async (): Promise<boolean> => {
      try {
        for (const sql of queries) await this.#send(sql);
        return true;
      } catch (error) {
        if (isOutage(error)) throw error;
        await this.#send(ROLLBACK);
        if (!hasCode(error, NOT_RENEWED)) throw error;
        const live = `SELECT 1 FROM ipcm_state_leases WHERE ${this.#isLease(commit.lease)} AND NOT revoked`;
        return (await this.#query(live)).length > 0;
      }
    };
    // Should two overlap after all, the start of one would commit what a failed one had done so far.
    const outcome = this.#lastCommit.then(() =>
      untilUncontended(attempt, isContention, this.#ended),
    );
    this.#lastCommit = outcome.catch(() => {});
    return outcome;
  }

  load(keys: readonly string[]): Promise<StateRow[]> {
    const listed = `\`key\` IN (${keys.map(text).join()})`;
    return this.#rows(listed, `kind = ${text('timer')} AND ${listed}`);
  }

  find(ids: readonly RowId[]): Promise<StateRow[]> {
    const keys = ids.filter(({ kind }) => kind === 'state').map(({ key }) => text(key));
    const rows = ids.filter(({ kind }) => kind !== 'state').map(isRow);
    return this.#rows(keys.length > 0 ? `\`key\` IN (${keys.join()})` : '', rows.join(' OR '));
  }

  async list(query: RowQuery): Promise<StateRow[]> {
    const { kind, limit } = query;
    const listed = await pageOf(this.#service, query, async (selects) =>
      (await this.#query(`(${selects.join(') UNION ALL (')})`)).map(listedOf),
    );
    const rows: StateRow[] = [];
    for (let start = 0; start < listed.length; start += ROWS_AT_ONCE) {
      const some = listed.slice(start, start + ROWS_AT_ONCE);
      const dues = new Map(some.map(({ key, name, due }) => [`${key}\0${name}`, due]));
      const found = await this.find(some.map(({ key, name }) => ({ kind, key, name })));
      rows.push(...found.filter(({ key, name, due }) => dues.get(`${key}\0${name}`) === due));
    }
    rows.sort(compareRows);
    if (listed.length < limit || rows.length === limit) return rows;
    // A commit has removed or moved some meanwhile, and a short page would be taken for the last.
    const rest = await this.list({ ...query, after: listed.at(-1), limit: limit - rows.length });
    return [...rows, ...rest];
  }

  async keysFrom(first: string, limit: number): Promise<string[]> {
    const rows = await this.#query(`SELECT \`key\` FROM ipcm_state FORCE INDEX (PRIMARY)
      WHERE service = ${this.#service} AND \`key\` >= ${text(first)}
      ORDER BY \`key\` LIMIT ${integer(limit)}`);
    return rows.map(([key]) => String(key));
  }

  #isLease(lease: string): string {
    return `service = ${this.#service} AND lease = ${text(lease)}`;
  }

  async #holders(shards: readonly number[]): Promise<Map<number, string>> {
    const rows = await this.#query(`SELECT shard, lease FROM ipcm_state_shards
      WHERE service = ${this.#service} AND shard IN ${integers(shards)}`);
    return new Map(rows.map(([shard, lease]) => [Number(shard), String(lease)]));
  }

  /** The states and the other rows that meet a condition each, as of one moment. */
  async #rows(states: string, rows: string): Promise<StateRow[]> {
    const where = `FORCE INDEX (PRIMARY) WHERE service = ${this.#service}`;
    const value = 'CAST(value AS BINARY)';
    const selects = [
      states &&
        `SELECT 'state', \`key\`, '', shard, 0, ${value} FROM ipcm_state ${where} AND ${states}`,
      rows &&
        `SELECT kind, \`key\`, name, shard, due, ${value} FROM ipcm_state_rows ${where} AND (${rows})`,
    ];
    return (await this.#query(selects.filter(Boolean).join(' UNION ALL '))).map(rowOf);
  }

  #query(sql: string): Promise<Cells[]> {
    return untilUncontended(() => this.#send(sql), isContention, this.#ended);
  }

  #send(sql: string): Promise<Cells[]> {
    return new Promise((resolve, reject) => {
      this.#connection.query({ sql, ...ARRAYS }, (error, rows) =>
        error ? reject(error) : resolve(rows as Cells[]),
      );
    });
  }
}
