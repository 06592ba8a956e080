import postgres from '@ipcm/protocol-postgres';
import { expect } from 'chai';
import pg from 'pg';
import {
  placeOf,
  rejectionOf,
  spawnTestBus,
  useCleanup,
} from '../../../../test/servers/cases/test-bus.js';
import { describeNeeding, startServer } from '../../../../test/servers/index.js';
import { startTap } from '../../../../test/servers/state/tap.js';

const TRACES = `SELECT pg_backend_pid() AS pid,
  (SELECT count(*) FROM pg_settings WHERE source = 'session' AND name <> ALL ($1))
  + (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory')
  + (SELECT count(*) FROM pg_listening_channels())
  + (SELECT count(*) FROM pg_prepared_statements) AS traces`;
// PgBouncer sets these anew for each client.
const TRACKED = ['application_name', 'client_encoding'];

describeNeeding('postgres behind PgBouncer', ['postgres', 'pgbouncer'], () => {
  const later = useCleanup();
  let server;
  before(async () => (server = await startServer('postgres')));
  after(() => server?.remove());

  async function startPooler(settings) {
    const pooler = await startServer('pgbouncer', { config: { url: server.url, settings } });
    later(() => pooler.remove());
    return pooler.url;
  }

  async function connect(route) {
    const client = new pg.Client(route);
    await client.connect();
    later(() => client.end());
    return client;
  }

  /** Looks into all the pool's sessions, by holding a transaction on each. */
  async function tracesIn(route, size) {
    const clients = await Promise.all(Array.from({ length: size }, () => connect(route)));
    await Promise.all(clients.map((client) => client.query('BEGIN')));
    const results = await Promise.all(clients.map((client) => client.query(TRACES, [TRACKED])));
    await Promise.all(clients.map((client) => client.query('COMMIT')));
    return results.map(({ rows }) => Number(rows[0].traces));
  }

  const sharing = {
    'transaction mode': { default_pool_size: 3 },
    'transaction mode with one session': { default_pool_size: 1 },
    'transaction mode with sessions taken in turn': { default_pool_size: 3, server_round_robin: 1 },
  };
  for (const [mode, settings] of Object.entries(sharing)) {
    it(`refuses ${mode} by name, and leaves nothing in its sessions`, async () => {
      const route = await startPooler({ pool_mode: 'transaction', ...settings });
      const clean = Array(settings.default_pool_size).fill(0);
      expect(await tracesIn(route, clean.length)).to.eql(clean);
      const bus = await spawnTestBus(postgres, placeOf(postgres, server.url), later);
      const pool = new pg.Pool({ connectionString: route, max: 1 });
      later(() => pool.end());

      const tries = [{}, { pool }, { connection: await connect(route) }].flatMap((options) => [
        postgres.spawn(placeOf(postgres, route, options)),
        bus.join('a', { route, options }),
      ]);
      for (const { code, message } of await Promise.all(tries.map(rejectionOf))) {
        expect(code, message).to.equal('ERR_IPCM_BAD_OPTION');
        expect(message).to.include('PgBouncer').and.include('pool_mode = session');
      }
      expect(await tracesIn(route, clean.length)).to.eql(clean);
    });
  }

  it('refuses transaction mode to each of many that connect at once', async () => {
    const settings = { pool_mode: 'transaction', default_pool_size: 3, server_round_robin: 1 };
    const route = await startPooler(settings);
    await tracesIn(route, settings.default_pool_size);
    const codeOfTry = async () =>
      (await rejectionOf(postgres.spawn(placeOf(postgres, route)))).code;
    for (let round = 0; round < 40; round++) {
      const codes = await Promise.all(Array.from({ length: 6 }, codeOfTry));
      expect(codes).to.eql(Array(6).fill('ERR_IPCM_BAD_OPTION'));
    }
  });

  it('refuses statement mode', async () => {
    const route = await startPooler({ pool_mode: 'statement' });
    expect((await rejectionOf(postgres.spawn(placeOf(postgres, route)))).message).to.include(
      'pooler',
    );
  });

  it('reaches a distant one in session mode', async () => {
    const tap = await startTap(await startPooler({ pool_mode: 'session' }), later);
    tap.replyDelayMs = 120;
    const bus = await spawnTestBus(postgres, placeOf(postgres, server.url), later);
    expect(await (await bus.join('far', { route: tap.url })).activePeers()).to.eql(['far']);
  });

  it("works in session mode down to the pool's last session, and leaves nothing", async () => {
    const route = await startPooler({ pool_mode: 'session', default_pool_size: 2 });
    const bus = await spawnTestBus(postgres, placeOf(postgres, server.url), later);
    const [a, b] = [await bus.join('a', { route }), await bus.join('b', { route })];
    await Promise.all([b.receive('pooled'), a.send('b', 'pooled')]);
    await Promise.all([a.link.close(0), b.link.close(0)]);
    expect(await tracesIn(route, 2)).to.eql([0, 0]);
  });
});
