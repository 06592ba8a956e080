import type { Dialect } from '@ipcm/protocol-base/sql';

export const dialect: Dialect = {
  nameType: 'TEXT COLLATE "C"',
  bytesType: 'BYTEA',
  serialType: 'BIGINT GENERATED ALWAYS AS IDENTITY',
  mailKeys: () => ({ inside: 'PRIMARY KEY (address, id),', after: [] }),
  tableOptions: '',
  // Not `to_regclass`, whose cache may not know yet of a table that another session has just made.
  findTable: `SELECT 1 FROM pg_tables
    WHERE tablename = :name AND schemaname = ANY (current_schemas(false))`,
  now: '(extract(epoch FROM clock_timestamp()) * 1000)::bigint',
  // Each lock is given back at once: a listing that kept them would fill the server's table of locks.
  connected: `CASE WHEN pg_try_advisory_lock_shared(beacon::bigint)
    THEN NOT pg_advisory_unlock_shared(beacon::bigint) ELSE true END`,
  lockRows: 'FOR NO KEY UPDATE',
  listed: (column) => {
    const type = column === 'id' ? 'bigint' : 'text';
    return `${column} = ANY (ARRAY(SELECT json_array_elements_text(:list)::${type}))`;
  },
  insertIfAbsent: (rest) => `INSERT INTO ${rest} ON CONFLICT DO NOTHING`,
  replaceContent: 'ON CONFLICT (name) DO UPDATE SET content = excluded.content',
  together: (first, second) => `WITH done AS (${first}) ${second}`,
};
