import { readFileSync } from 'node:fs';
import * as mysql from '@ipcm/protocol-mysql';
import { expect } from 'chai';
import { createPool } from 'mysql2';
import { createConnection } from 'mysql2/promise';
import { rejectionOf } from '../../../../test/servers/cases/test-bus.js';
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
const PACKET_BYTES = 64 * 1024;

async function query(server, sql, values) {
  const connection = await createConnection({ uri: server.url, multipleStatements: true });
  return (await connection.query(sql, values).finally(() => connection.end()))[0];
}

const adminFor = (server) => ({
  clear: () => query(server, `DROP TABLE IF EXISTS ${TABLES}`),
  loadFixture: () =>
    query(server, readFileSync(new URL('fixtures/state-1.sql', import.meta.url), 'utf8')),
  setFormat: (version) => query(server, `UPDATE ipcm_state_format SET version = ${version}`),
  contents: () => query(server, `CHECKSUM TABLE ${TABLES}`),
  read: async (...id) =>
    (await query(server, 'SELECT value FROM ipcm_state WHERE service = ? AND `key` = ?', id))[0]
      .value,
});

describeStateOnServer(mysql, adminFor, (context) => {
  const { server, open, later } = context;
  const large = [...'abcde'].map((key) => stateOf(key, '1'.repeat(PACKET_BYTES / 4)));

  async function useSmallPackets() {
    await query(server, `SET GLOBAL max_allowed_packet = ${PACKET_BYTES}`);
    later(() => query(server, 'SET GLOBAL max_allowed_packet = DEFAULT'));
  }

  revokesPausedWriter(context, {
    prepare: useSmallPackets,
    put: large,
    isLocked: () =>
      query(server, 'SELECT 1 FROM ipcm_state_leases FOR UPDATE NOWAIT').then(
        () => false,
        ({ code }) => code === 'ER_LOCK_WAIT_TIMEOUT',
      ),
  });

  it('writes nothing of a commit whose last packet fails, or that has a row too large for one', async () => {
    await useSmallPackets();
    const store = await addLease(await open());
    const refused = {
      ERR_IPCM_BAD_STORE: stateOf('k'.repeat(2049)),
      ERR_IPCM_TOO_LARGE: stateOf('k', '1'.repeat(PACKET_BYTES / 2)),
    };
    for (const [code, row] of Object.entries(refused)) {
      const error = await rejectionOf(store.commit(commitOf('first', 1, [...large, row])));
      expect(error.code, error.message).to.equal(code);
    }
    await store.commit(commitOf('first', 1, [stateOf('z')]));
    expect(await store.keys('', '', 9)).to.eql(['z']);
  });

  lendsSettings(context, 'a connection', async () => {
    const connection = await createConnection(server.url);
    return { options: { connection }, close: () => connection.end() };
  });

  lendsSettings(context, 'a pool', async () => {
    const pool = createPool(server.url).promise();
    return { options: { pool }, close: () => pool.end() };
  });

  // MariaDB 10.11 itself goes down when it rolls several rows back on a full disk.
  if (WHOLE_SUITE) bearsFullDisk('mysql', 1);
});
