import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const COLUMNS = '(name VARCHAR(100) PRIMARY KEY, value TEXT)';

// Each `upsert` is one prepared statement that commits by itself, as durably as an entity's turn does.
const databases = {
  async sqlite() {
    const { default: Database } = await import('better-sqlite3');
    const folder = mkdtempSync(join(tmpdir(), 'ipcm-bench-'));
    const database = new Database(join(folder, 'upserts.db'));
    database.pragma('journal_mode = WAL');
    database.pragma('synchronous = full');
    database.exec(`CREATE TABLE upserts ${COLUMNS} WITHOUT ROWID`);
    const statement = database.prepare(
      'INSERT INTO upserts VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value',
    );
    return {
      upsert: (...values) => statement.run(values),
      close: () => (database.close(), rmSync(folder, { recursive: true })),
    };
  },

  async postgres(url, table) {
    const { default: pg } = await import('pg');
    const client = new pg.Client(url);
    await client.connect();
    await client.query(`CREATE TABLE ${table} ${COLUMNS}`);
    const text = `INSERT INTO ${table} VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value`;
    return {
      upsert: (...values) => client.query({ name: table, text, values }),
      close: () => client.end(),
    };
  },

  async mysql(url, table) {
    const { createConnection } = await import('mysql2/promise');
    const client = await createConnection({ uri: url, trace: false });
    await client.query(`CREATE TABLE ${table} ${COLUMNS}`);
    const statement = await client.prepare(
      `INSERT INTO ${table} VALUES (?, ?) ON DUPLICATE KEY UPDATE value = VALUES(value)`,
    );
    return { upsert: (...values) => statement.execute(values), close: () => client.end() };
  },

  async redis(url, table) {
    const { Redis } = await import('ioredis');
    const client = new Redis(url);
    return { upsert: (...values) => client.hset(table, ...values), close: () => client.quit() };
  },
};

/** Stands in for the counters, but only stores their values. */
export async function open({ database, url }) {
  const { upsert, close } = await databases[database](url, `upserts${process.pid}`);
  const counts = new Map();
  const counter = (key) => ({
    async add(n) {
      const count = (counts.get(key) ?? 0) + n;
      counts.set(key, count);
      await upsert(key, JSON.stringify({ count }));
      return count;
    },
  });
  return { pid: process.pid, counter, newCounter: counter, close };
}
