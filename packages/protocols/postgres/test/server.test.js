import { readFileSync } from 'node:fs';
import { storeName } from '@ipcm/protocol-base/network';
import postgres from '@ipcm/protocol-postgres';
import { expect } from 'chai';
import pg from 'pg';
import {
  commitOrder,
  describeOnServer,
  drainsWhenFull,
  expectRefusal,
  handedIn,
  sqlAdmin,
  stalls,
} from '../../../../test/servers/cases/index.js';
import { placeOf, until } from '../../../../test/servers/cases/test-bus.js';
import { WHOLE_SUITE } from '../../../../test/servers/index.js';

async function connect(server) {
  const client = new pg.Client(server.url);
  await client.connect();
  return client;
}

async function query(server, sql) {
  const client = await connect(server);
  return (await client.query(sql).finally(() => client.end())).rows;
}

const adminFor = (server) => ({
  ...sqlAdmin(
    (...statements) => query(server, statements.join(';')),
    (text) => `'\\x${Buffer.from(text).toString('hex')}'`,
  ),
  contents: () =>
    query(
      server,
      `SELECT relname, CASE relkind WHEN 'r' THEN query_to_xml('TABLE ' || relname, true, false, '') END
       FROM pg_class WHERE relnamespace = 'public'::regnamespace ORDER BY relname`,
    ),
  setFormat: (bus, version) =>
    query(server, `UPDATE ${storeName(bus)}_format SET version = ${version}`),
  loadFixture: () =>
    query(server, readFileSync(new URL('fixtures/format-1.sql', import.meta.url), 'utf8')),
  addSomethingElse: () => query(server, 'CREATE TABLE ipcm_mail AS SELECT 1 AS theirs'),
});

describeOnServer(postgres, { adminFor, tlsOption: 'ssl' }, (context) => {
  const { server, spawnBus, later } = context;

  async function hold(sql) {
    const client = await connect(server);
    await client.query(`SET application_name = test; BEGIN; ${sql}`);
    return () => client.end();
  }

  async function setStandby(name) {
    await query(server, `ALTER SYSTEM SET synchronous_standby_names = '${name}'`);
    await query(server, 'SELECT pg_reload_conf()');
  }

  const sessions = async () =>
    (await query(server, `SELECT pid FROM pg_stat_activity WHERE application_name = 'ipcm'`)).map(
      ({ pid }) => pid,
    );

  stalls(context, {
    sessions,
    stalls: {
      'a locked table': (bus) => hold(`LOCK TABLE ${storeName(bus)}_peers`),
      'an absent synchronous standby': async () => (await setStandby('away'), () => setStandby('')),
    },
  });

  it('leaves no session behind when it gives up joining a stalled server', async () => {
    const bus = await spawnBus();
    later(await hold(`LOCK TABLE ${storeName(bus.place.bus)}_peers`));
    const options = { leaseMs: 100, connectTimeoutMs: 1000 };
    expect((await bus.join('a', { options }).catch((error) => error)).message).to.match(
      /no answer/,
    );
    await until(async () => (await sessions()).length === 0);
  });

  it('says what a role without rights, and a read-only server, need', async () => {
    await query(server, `CREATE ROLE guest LOGIN PASSWORD 'visitor'`);
    const route = Object.assign(new URL(server.url), {
      username: 'guest',
      password: 'visitor',
    }).href;
    await expectRefusal(postgres.spawn(placeOf(postgres, route)), /needs CREATE/);
    const options = { options: '-c default_transaction_read_only=on' };
    await expectRefusal((await spawnBus()).join('a', { options }), /Connect to the primary/);
  });

  if (WHOLE_SUITE) drainsWhenFull('the disk', { protocol: 'postgres', disk: '2m' });

  commitOrder(context, {
    connect: () => connect(server),
    isBlocked: async () =>
      (await query(server, 'SELECT 1 FROM pg_locks WHERE NOT granted')).length > 0,
  });

  handedIn(context, 'a client', async () => {
    const connection = await connect(server);
    return {
      options: { connection },
      use: () => connection.query('SELECT 1'),
      close: () => connection.end(),
    };
  });

  handedIn(context, 'a pool', async () => {
    const pool = new pg.Pool({ connectionString: server.url });
    return { options: { pool }, use: () => pool.query('SELECT 1'), close: () => pool.end() };
  });

  it("reports the end of the user's client, which it cannot replace", async () => {
    const bus = await spawnBus();
    const connection = await connect(server);
    const peer = await bus.join('a', { options: { connection } });
    await connection.end();
    expect((await peer.loss()).message).to.match(/connection in the options has closed/);
  });

  it('takes the crash of one backend for a restart', async () => {
    const bus = await spawnBus({ leaseMs: 3_600_000 });
    const busy = await bus.joinFromChild('busy', { options: { application_name: 'busy' } });
    const watcher = await bus.join('watcher');
    busy.kill('SIGSTOP');
    const [{ pid }] = await query(
      server,
      `SELECT pid FROM pg_stat_activity WHERE application_name = 'busy'`,
    );
    process.kill(pid, 'SIGKILL');
    await watcher.warning(/Reconnecting/);
    await watcher.activePeers();
    await (await bus.join('newcomer')).activePeers();
    const peers = `${storeName(bus.place.bus)}_peers`;
    const rows = await query(server, `SELECT state FROM ${peers} WHERE address = 'busy'`);
    expect(rows).to.eql([{ state: 'awaited' }]);
  });
});
