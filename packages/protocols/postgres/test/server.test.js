import { readFileSync } from 'node:fs';
import { storeName } from '@ipcm/protocol-base/network';
import postgres from '@ipcm/protocol-postgres';
import { expect } from 'chai';
import pg from 'pg';
import { commitOrder, describeOnServer, handedIn } from '../../../../test/servers/cases/index.js';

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
  const { server, spawnBus } = context;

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
