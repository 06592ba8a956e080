import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Capabilities } from '../contract.ts';
import type { Entry, Mailboxes, Selection, Store, StoredFrame, Tenancy } from '../network/store.ts';
import type { Database, Dialect, Tables } from './dialect.ts';
import {
  ENTRIES_IN_PAGE,
  LIST_SLOTS,
  NOTES_IN_PAGE,
  schemaFor,
  type Statements,
  statementsFor,
  tablesOf,
} from './statements.ts';

// Drivers give a 64-bit integer as a number, a string or a bigint.
type Integer = number | string | bigint;

interface EntryRow extends Omit<Tenancy, 'terms'> {
  readonly revision: string;
  readonly terms: Buffer;
  readonly ms_left: Integer | null;
  readonly connected: Integer | boolean;
}

/**
 * A bus in SQL tables. A subclass adds what SQL has no words for: beacons and wake-ups. Text from
 * users is stored as bytes, which no database's encoding or collation can change.
 */
export abstract class SqlStore implements Store {
  abstract readonly epoch: string;
  protected readonly tables: Tables;
  protected readonly sql: Statements;
  readonly #database: Database;
  readonly #dialect: Dialect;

  readonly mailboxes: Mailboxes = {
    read: (owner, afterId, limit) => this.readMail(owner, afterId, limit),
    remove: (owner, ids, bookmark) => this.#removeMail(owner, ids, bookmark),
    bookmark: (address) => this.#bookmark(address),
  };

  constructor(database: Database, dialect: Dialect, bus: string) {
    this.#database = database;
    this.#dialect = dialect;
    this.tables = tablesOf(bus);
    this.sql = statementsFor(this.tables, dialect);
  }

  abstract light(beacon: string): Promise<void>;

  async format(): Promise<number | undefined> {
    const found = await this.#database.rows(this.#dialect.findTable, { name: this.tables.format });
    if (found.length === 0) return undefined;
    const [row] = await this.#database.rows<{ version: Integer | null }>(this.sql.format);
    return !row || row.version === null ? undefined : Number(row.version);
  }

  create(format: number): Promise<void> {
    return this.#database.define(schemaFor(this.tables, this.#dialect, format));
  }

  destroy(): Promise<void> {
    return this.#database.define(this.sql.drop);
  }

  async capabilities(): Promise<Partial<Capabilities>> {
    return {};
  }

  async now(): Promise<number> {
    const [row] = await this.#database.rows<{ ms: Integer }>(this.sql.now);
    return Number(row?.ms);
  }

  async entries(selection: Selection): Promise<Entry[]> {
    const rows = await ('prefix' in selection
      ? this.#inRange<EntryRow>(
          this.sql.entriesInRange,
          selection.prefix,
          'address',
          ENTRIES_IN_PAGE,
        )
      : this.#inList(selection.addresses));
    return rows.map(({ terms, ms_left, connected, ...rest }) => ({
      ...rest,
      terms: terms.toString(),
      msLeft: ms_left === null ? Infinity : Number(ms_left),
      connected: Number(connected) === 1,
    }));
  }

  async write(tenancy: Tenancy, ms: number, revision?: string): Promise<string | undefined> {
    const { address, holder, state, beacon, terms } = tenancy;
    const next = randomUUID();
    const written = await this.#database.change(
      [revision === undefined ? this.sql.insertEntry : this.sql.updateEntry],
      {
        ...{ address, holder, state, beacon, next },
        revision: revision ?? null,
        terms: Buffer.from(terms),
        ms: ms === Infinity ? null : ms,
      },
    );
    return written > 0 ? next : undefined;
  }

  async remove(address: string, revision: string): Promise<boolean> {
    return (await this.#database.change([this.sql.removeEntry], { address, revision })) > 0;
  }

  send(address: string, frame: Uint8Array): Promise<boolean> {
    const bytes = Buffer.from(frame.buffer, frame.byteOffset, frame.length);
    return this.insertMail(address, bytes);
  }

  async setNote(name: string, text: string | undefined): Promise<void> {
    if (text === undefined) await this.#database.change([this.sql.removeNote], { name });
    else await this.#database.change([this.sql.setNote], { name, content: Buffer.from(text) });
  }

  async notes(prefix: string): Promise<Map<string, string>> {
    type Row = { name: string; content: Buffer };
    const rows = await this.#inRange<Row>(this.sql.notes, prefix, 'name', NOTES_IN_PAGE);
    return new Map(rows.map(({ name, content }) => [name, content.toString()]));
  }

  protected async insertMail(address: string, frame: Buffer): Promise<boolean> {
    return (await this.#database.change([this.sql.send], { address, frame })) > 0;
  }

  protected async readMail(owner: Tenancy, after: number, limit: number): Promise<StoredFrame[]> {
    const { address, holder } = owner;
    // As text, because mysql2 sends a number as a double, which MySQL 8 refuses for a limit.
    const values = { address, holder, after, count: String(limit) };
    type Row = { id: Integer; frame: Buffer };
    const rows = await this.#database.rows<Row>(this.sql.readMail, values);
    return rows.map(({ id, frame }) => ({ id: Number(id), frame }));
  }

  async #inRange<Row>(
    sql: string,
    prefix: string,
    key: keyof Row,
    pageSize: number,
  ): Promise<Row[]> {
    const rows: Row[] = [];
    // `!` sorts before every character that a name can hold, and `~` after.
    for (let first = prefix; ; first = `${rows.at(-1)![key]}!`) {
      const page = await this.#database.rows<Row>(sql, { first, last: `${prefix}~` });
      rows.push(...page);
      if (page.length < pageSize) return rows;
      // A database in this process answers without a turn of the event loop.
      await nextTurn();
    }
  }

  async #inList(addresses: readonly string[]): Promise<EntryRow[]> {
    const rows: EntryRow[] = [];
    for (let start = 0; start < addresses.length; start += LIST_SLOTS.length) {
      const slots = LIST_SLOTS.map((slot, index) => [slot, addresses[start + index] ?? '']);
      rows.push(
        ...(await this.#database.rows<EntryRow>(this.sql.entriesInList, Object.fromEntries(slots))),
      );
    }
    return rows;
  }

  async #removeMail(owner: Tenancy, ids: readonly number[], bookmark?: string): Promise<void> {
    const { acknowledge, removeMail, setBookmark } = this.sql;
    const statements =
      bookmark === undefined ? [removeMail] : ids.length === 0 ? [setBookmark] : acknowledge;
    await this.#database.change(statements, {
      address: owner.address,
      holder: owner.holder,
      first: Math.min(...ids),
      last: Math.max(...ids),
      list: JSON.stringify(ids),
      bookmark: Buffer.from(bookmark ?? ''),
    });
  }

  async #bookmark(address: string): Promise<string | undefined> {
    type Row = { bookmark: Buffer | null };
    const [row] = await this.#database.rows<Row>(this.sql.bookmark, { address });
    return row?.bookmark?.toString();
  }
}
