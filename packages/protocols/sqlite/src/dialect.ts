import type { Dialect } from '@ipcm/protocol-base/sql';

export const dialect: Dialect = {
  nameType: 'TEXT',
  bytesType: 'BLOB',
  serialType: 'INTEGER PRIMARY KEY AUTOINCREMENT',
  mailKeys: ({ mail }) => ({
    inside: '',
    after: [`CREATE INDEX IF NOT EXISTS ${mail}_by_address ON ${mail} (address, id)`],
  }),
  tableOptions: '',
  findTable: 'SELECT 1 FROM sqlite_schema WHERE name = :name',
  now: `CAST(unixepoch('subsec') * 1000 AS INTEGER)`,
  // The database cannot tell. The store asks each holder's socket.
  connected: '0',
  // There is one writer at a time.
  lockRows: '',
  listed: (column) => `${column} IN (SELECT value FROM json_each(:list))`,
  insertIfAbsent: (rest) => `INSERT OR IGNORE INTO ${rest}`,
  replaceContent: 'ON CONFLICT (name) DO UPDATE SET content = excluded.content',
};
