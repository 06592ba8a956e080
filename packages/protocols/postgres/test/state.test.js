import { readFileSync } from 'node:fs';
import * as postgres from '@ipcm/protocol-postgres';
import { expect } from 'chai';
import pg from 'pg';
import { until } from '../../../../test/servers/cases/test-bus.js';
import { WHOLE_SUITE } from '../../../../test/servers/index.js';
import {
  addLease,
  bearsFullDisk,
  commitOf,
  describeStateOnServer,
  lendsSettings,
  revokesPausedWriter,
  stateOf,
} from '../../../../test/servers/state/index.js';

const TABLES = ['', '_rows', '_shards', '_leases', '_format'].map((end) => `ipcm_state${end}`);

async function connect(server) {
  const client = new pg.Client(server.url);
  await client.connect();
  return client;
}

async function query(server, sql, values) {
  const client = await connect(server);
  return (await client.query(sql, values).finally(() => client.end())).rows;
}

const adminFor = (server) => ({
  clear: () => query(server, `DROP TABLE IF EXISTS ${TABLES}`),
  loadFixture: () =>
    query(server, readFileSync(new URL('fixtures/state-1.sql', import.meta.url), 'utf8')),
  setFormat: (version) => query(server, `UPDATE ipcm_state_format SET version = ${version}`),
  contents: () =>
    query(server, TABLES.map((name) => `SELECT t::text FROM ${name} t`).join(' UNION ALL ')),
  read: async (...id) =>
    (await query(server, 'SELECT value FROM ipcm_state WHERE service = $1 AND key = $2', id))[0]
      .value,
});

describeStateOnServer(postgres, adminFor, (context) => {
  const { server, open, later } = context;
  const sessions = async (condition) =>
    (
      await query(
        server,
        `SELECT FROM pg_stat_activity WHERE application_name = 'ipcm' AND ${condition}`,
      )
    ).length;

  revokesPausedWriter(context, {
    put: [stateOf('a')],
    isLocked: () => sessions(`backend_xid IS NOT NULL AND wait_event = 'ClientRead'`),
  });

  it('removes the rows of a commit that it had to wait for', async () => {
    const [store, twin] = [await addLease(await open()), await open()];
    await store.commit(commitOf('first', 1, [stateOf('locked')]));
    const blocker = await connect(server);
    later(() => blocker.end());
    await blocker.query(`BEGIN; SELECT FROM ipcm_state WHERE key = 'locked' FOR UPDATE`);
    const commits = [store.commit(commitOf('first', 2, [stateOf('locked'), stateOf('a')]))];
    await until(async () => (await sessions(`wait_event_type = 'Lock'`)) === 1);
    commits.push(twin.commit(commitOf('first', 3, [], { remove: [stateOf('a')] })));
    await until(async () => (await sessions(`wait_event_type = 'Lock'`)) === 2);
    await blocker.query('COMMIT');
    expect(await Promise.all(commits)).to.eql([true, true]);
    expect(await store.load(['a'])).to.eql([]);
  });

  lendsSettings(context, 'a client', async () => {
    const connection = await connect(server);
    return { options: { connection }, close: () => connection.end() };
  });

  lendsSettings(context, 'a pool', async () => {
    const pool = new pg.Pool({ connectionString: server.url, max: 1 });
    return { options: { pool }, close: () => pool.end() };
  });

  if (WHOLE_SUITE) bearsFullDisk('postgres');
});
