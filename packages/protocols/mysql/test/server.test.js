import { readFileSync } from 'node:fs';
import { storeName } from '@ipcm/protocol-base/network';
import mysql from '@ipcm/protocol-mysql';
import { expect } from 'chai';
import { createPool } from 'mysql2';
import { createConnection } from 'mysql2/promise';
import {
  commitOrder,
  describeOnServer,
  drainsWhenFull,
  expectRefusal,
  handedIn,
  sqlAdmin,
  stalls,
} from '../../../../test/servers/cases/index.js';
import { placeOf, rejectionOf } from '../../../../test/servers/cases/test-bus.js';
import { WHOLE_SUITE } from '../../../../test/servers/index.js';

const PACKET_BYTES = 128 * 1024;

/** Gives the rows of the last statement. */
async function query(server, ...statements) {
  const connection = await createConnection({ uri: server.url, multipleStatements: true });
  let rows;
  try {
    for (const sql of statements) [rows] = await connection.query(sql);
  } finally {
    await connection.end();
  }
  return rows;
}

const adminFor = (server) => ({
  ...sqlAdmin((...statements) => query(server, ...statements)),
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
    const { server, spawnBus, later } = context;
    let holder;

    async function hold(sql) {
      holder = await createConnection({ uri: server.url, multipleStatements: true });
      await holder.query(sql);
      return () => holder.end();
    }

    stalls(context, {
      async sessions() {
        const rows = await query(
          server,
          `SELECT id FROM information_schema.processlist WHERE user = 'ipcm' AND id <> CONNECTION_ID() AND command <> 'Quit'`,
        );
        return rows.map(({ id }) => id).filter((id) => id !== holder?.threadId);
      },
      stalls: {
        'locked rows': (bus) => hold(`BEGIN; SELECT 1 FROM ${storeName(bus)}_peers FOR UPDATE`),
        'the lock of a backup': () => hold('FLUSH TABLES WITH READ LOCK'),
      },
    });

    it('says what a user without rights, and a read-only server, need', async () => {
      const guest = `guest@'127.0.0.1'`;
      await query(server, `CREATE USER ${guest} IDENTIFIED BY 'visitor'`);
      const route = Object.assign(new URL(server.url), {
        username: 'guest',
        password: 'visitor',
      }).href;
      await expectRefusal(mysql.spawn(placeOf(mysql, route)), /needs CREATE/);
      await query(server, `GRANT SELECT, INSERT, UPDATE, DELETE ON ipcm.* TO ${guest}`);
      await expectRefusal(mysql.spawn(placeOf(mysql, route)), /needs CREATE/);
      const bus = await spawnBus();
      await query(server, 'SET GLOBAL read_only = 1');
      later(() => query(server, 'SET GLOBAL read_only = 0'));
      await expectRefusal(bus.join('a', { route }), /Connect to the primary/);
    });

    it('gives up a frame that breaks every connection, and not the work beside it', async () => {
      const peer = await (await spawnBus()).join('a');
      const refusal = rejectionOf(peer.send('a', 'x'.repeat(2 * PACKET_BYTES)));
      await peer.link.setNote('innocent', 'stored');
      expect((await refusal).message).to.match(/^Gave up a request/);
      expect(await peer.link.notes('')).to.eql(new Map([['innocent', 'stored']]));
    });

    // Frames that fit into a page: MariaDB 10.11 aborts when it rolls a larger one back on a full disk.
    if (WHOLE_SUITE)
      drainsWhenFull('the disk', { protocol: 'mysql', disk: '2m', sizes: [3000, 0] });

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
