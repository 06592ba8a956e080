/** The values of a statement's `:name` parameters. There may be more than it uses. */
export type Values = Readonly<Record<string, string | number | Uint8Array | null>>;

/** One connection to a database. It runs statements in the order given. */
export interface Database {
  rows<Row>(sql: string, values?: Values): Promise<Row[]>;
  /** Runs the statements in order, and gives the number of rows that the last one touched. */
  change(statements: readonly string[], values: Values): Promise<number>;
  /** Runs statements that make or drop tables, safely against others that do so at once. */
  define(statements: readonly string[]): Promise<void>;
}

/** The tables of one bus. */
export interface Tables {
  readonly format: string;
  readonly peers: string;
  readonly mail: string;
  readonly notes: string;
}

/** Where one database's SQL differs from another's. */
export interface Dialect {
  /** The type of ASCII text that is compared and sorted by its bytes. */
  readonly nameType: string;
  readonly bytesType: string;
  /** The definition of `id` in the mail table. It must grow, and never be used twice. */
  readonly serialType: string;
  /** What follows the columns of the mail table, and the statements that follow the table. */
  mailKeys(tables: Tables): { readonly inside: string; readonly after: readonly string[] };
  readonly tableOptions: string;
  /** A query that gives a row if the table `:name` exists. */
  readonly findTable: string;
  /** Milliseconds since 1970, by the server's clock. */
  readonly now: string;
  /** Whether the connection of the `beacon` column is open. */
  readonly connected: string;
  /** The ending of a `SELECT` that locks its rows until the commit. */
  readonly lockRows: string;
  /** Whether a column's value is in `:list`, a JSON array of names or of integers. */
  listed(column: 'address' | 'id'): string;
  /** An insert that does nothing if the key is there. `rest` is all that follows `INTO`. */
  insertIfAbsent(rest: string): string;
  /** The ending of an insert into the notes that replaces `content` if `name` is there. */
  readonly replaceContent: string;
  /** Joins two statements into one, for a database that can. */
  together?(first: string, second: string): string;
}
