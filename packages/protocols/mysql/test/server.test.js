import { readFileSync } from 'node:fs';
import { storeName } from '@ipcm/protocol-base/network';
import mysql from '@ipcm/protocol-mysql';
import { expect } from 'chai';
import { createPool } from 'mysql2';
import { createConnection } from 'mysql2/promise';
import { commitOrder, describeOnServer, handedIn } from '../../../../test/servers/cases/index.js';

const PACKET_BYTES = 128 * 1024;

async function query(server, sql) {
  const connection = await createConnection({ uri: server.url, multipleStatements: true });
  const [rows] = await connection.query(sql).finally(() => connection.end());
  return rows;
}

const adminFor = (server) => ({
  async contents() {
    const tables = (await query(server, 'SHOW TABLES')).flatMap(Object.values);
    return query(server, `CHECKSUM TABLE ${tables.join()}`);
  },
  setFormat: (bus, version) =>
    query(server, `UPDATE ${storeName(bus)}_format SET version = ${version}`),
  loadFixture: () =>
    query(server, readFileSync(new URL('fixtures/format-1.sql', import.meta.url), 'utf8')),
  addSomethingElse: () => query(server, 'CREATE TABLE ipcm_mail AS SELECT 1 AS theirs'),
});

describeOnServer(
  mysql,
  { adminFor, tlsOption: 'ssl', args: [`--max-allowed-packet=${PACKET_BYTES}`] },
  (context) => {
    const { server, spawnBus } = context;

    commitOrder(context, {
      connect: () => createConnection(server.url),
      async isBlocked() {
        const [{ Value }] = await query(server, `SHOW STATUS LIKE 'Innodb_row_lock_current_waits'`);
        return Value > 0;
      },
    });

    handedIn(context, 'a connection', async () => {
      const connection = await createConnection({ uri: server.url, rowsAsArray: true });
      return {
        options: { connection },
        use: () => connection.ping(),
        close: () => connection.end(),
      };
    });

    handedIn(context, 'a pool', async () => {
      const pool = createPool(server.url);
      const promised = pool.promise();
      return {
        options: { pool },
        use: () => promised.query('SELECT 1'),
        close: () => promised.end(),
      };
    });

    it('fits its frames to max_allowed_packet', async () => {
      const bus = await spawnBus();
      const { maxFrameBytes } = bus.place.capabilities;
      expect(maxFrameBytes).to.be.within(PACKET_BYTES / 2, PACKET_BYTES);
      const address = 'a'.repeat(200);
      const peer = await bus.join(address);
      const text = '\0'.repeat(maxFrameBytes);
      await peer.send(address, text);
      await peer.receive(text);
    });
  },
);
