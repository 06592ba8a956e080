import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

// The drivers are the ones that the protocols use. Each `insert` is one prepared statement that
// commits by itself, and gives the number of rows that it wrote.
const databases = {
  async sqlite() {
    const { default: Database } = await import('better-sqlite3');
    const folder = mkdtempSync(join(tmpdir(), 'ipcm-bench-'));
    const database = new Database(join(folder, 'inserts.db'));
    // As safe as the protocol by default, and no safer.
    database.pragma('journal_mode = WAL');
    database.pragma('synchronous = normal');
    database.exec('CREATE TABLE inserts (id INTEGER PRIMARY KEY, body TEXT)');
    const statement = database.prepare('INSERT INTO inserts (body) VALUES (?)');
    return {
      insert: (body) => statement.run(body).changes,
      close() {
        database.close();
        rmSync(folder, { recursive: true });
      },
    };
  },

  async postgres(url, table) {
    const { default: pg } = await import('pg');
    const client = new pg.Client(url);
    await client.connect();
    await client.query(`CREATE TABLE ${table} (id BIGSERIAL PRIMARY KEY, body TEXT)`);
    const text = `INSERT INTO ${table} (body) VALUES ($1)`;
    return {
      insert: async (body) => (await client.query({ name: table, text, values: [body] })).rowCount,
      close: () => client.end(),
    };
  },

  async mysql(url, table) {
    const { createConnection } = await import('mysql2/promise');
    const client = await createConnection({ uri: url, trace: false });
    await client.query(`CREATE TABLE ${table} (id SERIAL, body TEXT)`);
    const statement = await client.prepare(`INSERT INTO ${table} (body) VALUES (?)`);
    return {
      insert: async (body) => (await statement.execute([body]))[0].affectedRows,
      close: () => client.end(),
    };
  },
};

/** Stands in for a service, but only stores the value: nothing reads it, and nothing replies. */
export async function open({ database, url }) {
  const { insert, close } = await databases[database](url, `inserts${process.pid}`);
  const echo = async (value) => (await insert(JSON.stringify(value))) === 1 && value;
  return { pid: process.pid, echo, close };
}
