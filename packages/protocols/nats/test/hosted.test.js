import { storeName } from '@ipcm/protocol-base/network';
import nats from '@ipcm/protocol-nats';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect } from 'chai';
import { drainsWhenFull, expectRefusal } from '../../../../test/servers/cases/index.js';
import {
  placeOf,
  rejectionOf,
  spawnTestBus,
  until,
  useCleanup,
} from '../../../../test/servers/cases/test-bus.js';
import {
  describeNeeding,
  describeWithServer,
  startServer,
} from '../../../../test/servers/index.js';
import { freePort } from '../../../../test/servers/server.js';

const MiB = 1024 * 1024;
const PUBLISH = ['ipcm.>', '$JS.API.>', '$KV.>'];
const SUBSCRIBE = ['ipcm.>', '_INBOX.>'];

const user = (name, deny = [], subscribe = SUBSCRIBE) => ({
  user: name,
  password: 'a,secret',
  permissions: { publish: { allow: PUBLISH, deny }, subscribe },
});

const config = JSON.stringify(
  {
    accounts: {
      open: {
        jetstream: 'enabled',
        users: [
          user('documented'),
          user('mute', ['ipcm.>']),
          user('partial', ['ipcm.*.to.b', 'ipcm.*.mail.b']),
          user('deaf', [], ['_INBOX.>']),
        ],
      },
      strict: {
        jetstream: { max_bytes_required: true, max_file: 64 * MiB },
        users: [user('strict')],
      },
      plain: { users: [user('plain')] },
    },
  },
  undefined,
  1,
);

describeWithServer('nats with accounts', 'nats', { config }, (server) => {
  const later = useCleanup();
  const as = (name) => server.url.replace('//', `//${name}:a,secret@`);
  const spawnBus = (route, options) => spawnTestBus(nats, placeOf(nats, route, options), later);

  async function expectToWork(bus) {
    const [a, b] = [await bus.join('a'), await bus.join('b')];
    await a.send('b', 'hello');
    await b.receive('hello');
    await a.link.setNote('note', 'text');
    expect(await b.link.notes('')).to.eql(new Map([['note', 'text']]));
    await Promise.all([a.link.close(0), b.link.close(0)]);
    expect([...a.warnings, ...b.warnings]).to.eql([]);
  }

  for (const durable of [false, true]) {
    describe(durable ? 'durable' : 'core', () => {
      it('works with the permissions that the README lists', async () => {
        await expectToWork(await spawnBus(as('documented'), { durable }));
      });

      it('refuses to join without the right to publish or to subscribe', async () => {
        const bus = await spawnBus(as('documented'), { durable });
        for (const name of ['mute', 'deaf']) {
          await expectRefusal(
            bus.join(name, { route: as(name) }),
            /Permissions Violation.*The user needs/,
          );
        }
      });

      it('rejects the one send that is denied', async () => {
        const bus = await spawnBus(as('partial'), { durable });
        const [a] = [await bus.join('a'), await bus.join('b')];
        await Promise.all([
          expectRefusal(a.send('b', 'denied'), /The user needs/),
          a.send('a', 'allowed'),
        ]);
        await a.receive('allowed');
      });

      it('asks for maxBytes where the account needs it, and works with it', async () => {
        await expectRefusal(spawnBus(as('strict'), { durable }), /Give the option maxBytes/);
        await expectRefusal(spawnBus(as('strict'), { durable, maxBytes: 100 * MiB }), /Lower it/);
        await expectToWork(await spawnBus(as('strict'), { durable, maxBytes: 8 * MiB }));
      });
    });
  }

  it('says that the account has no JetStream, and that replicas need a cluster', async () => {
    await expectRefusal(spawnBus(as('plain')), /enable it for the account/);
    await expectRefusal(spawnBus(as('documented'), { replicas: 3 }), /needs a cluster/);
  });

  it('takes further nodes from the route and from servers, and uses whichever is up', async () => {
    const [up, down] = [new URL(server.url).host, `127.0.0.1:${await freePort()}`];
    const login = 'nats://documented:a,secret@';
    const ways = [
      [login + up, { servers: [down] }],
      [login + down, { servers: up }],
      [`${login}${down},${login}${up}`],
      [`${login}${down}, nats://${up}`],
      [`${login}${down},${up}`],
    ];
    for (const [route, options] of ways) await expectToWork(await spawnBus(route, options));
  });

  it('refuses a wrong maxBytes, and a route with an empty node', async () => {
    const wrong = [
      [as('strict'), { maxBytes: 1000 }, /maxBytes must be/],
      [as('strict'), { max_bytes: 8 * MiB }, /Did you mean maxBytes/],
      [`${as('strict')},`, {}, /Each node/],
    ];
    for (const [route, options, advice] of wrong) {
      const { code, message } = await rejectionOf(spawnBus(route, options));
      expect(code).to.equal('ERR_IPCM_BAD_OPTION');
      expect(message).to.match(advice).and.not.include('secret');
    }
  });

  it('lets a reader join a bucket that notes have filled', async () => {
    const bus = await spawnBus(as('strict'), { durable: true, maxBytes: MiB });
    const { link } = await bus.join('writer');
    const fill = async (length) => {
      for (let number = 0; number < 2000; number++)
        await link.setNote(`n${length}-${number}`, 'x'.repeat(length));
    };
    for (const length of [50_000, 1000]) await expectRefusal(fill(length), /JetStream is full/);
    const reader = await bus.join('reader');
    await reader.send('reader', 'room for mail');
    await reader.receive('room for mail');
  });
});

describeNeeding('nats with limits', ['nats'], () => {
  const job = (config, maxBytes) => ({
    protocol: 'nats',
    options: { durable: true, maxBytes },
    server: { config },
  });
  const account = { jetstream: { max_file: 3 * MiB }, users: [{ user: 'app' }] };

  const later = useCleanup();

  it('reads on past its lease while another program keeps the server full', async () => {
    const server = await startServer('nats', { config: `jetstream { max_file_store: ${MiB} }` });
    later(() => server.remove());
    const leaseMs = 500;
    const bus = await spawnTestBus(
      nats,
      placeOf(nats, server.url, { durable: true, leaseMs }),
      later,
    );
    const [sender, reader] = [await bus.join('sender'), await bus.join('reader')];
    for (const text of ['first', 'last']) await sender.send('reader', text);

    const connection = await connect({ servers: server.url });
    later(() => connection.close());
    const api = await jetstreamManager(connection);
    await api.streams.add({ name: 'theirs' });
    for (let count = 0; count < 2; count++)
      await api.jetstream().publish('theirs', Buffer.alloc(0.75 * MiB));
    const fullAt = performance.now();
    await reader.warning(/Reading on/);
    await until(
      async () => (await sender.activePeers()) && performance.now() > fullAt + 2 * leaseMs,
    );

    await reader.receive('last');
    expect(reader.texts).to.eql(['first', 'last']);
    expect((await api.streams.info(storeName(bus.place.bus))).state.messages).to.equal(0);
    await api.streams.delete('theirs');
    await sender.send('reader', 'again');
    await reader.receive('again');
  });

  it('drops no old mail for a frame that just fits its stream', async () => {
    const server = await startServer('nats');
    later(() => server.remove());
    const place = placeOf(nats, server.url, { durable: true, maxBytes: MiB });
    const bus = await spawnTestBus(nats, place, later);
    const [sender, reader] = [await bus.join('sender'), await bus.join('reader')];
    const connection = await connect({ servers: server.url });
    later(() => connection.close());
    const api = await jetstreamManager(connection);
    const state = async () => (await api.streams.info(storeName(bus.place.bus))).state;

    await sender.send('reader', 'first');
    for (let count = 0; count < 4; count++) await sender.send('reader', 'x'.repeat(205_000));
    // The headers of a frame take some sixty bytes, and the rest of its overhead more than thirty.
    const free = MiB - (await state()).bytes;
    for (let spare = 0; spare < 200; spare += 20)
      await sender.send('reader', 'x'.repeat(free - spare)).catch(() => {});
    expect((await state()).first_seq).to.equal(1);
    await reader.receive('first');
  });

  drainsWhenFull('its stream', job(undefined, 2 * MiB));
  drainsWhenFull(
    'its account',
    job(JSON.stringify({ accounts: { account }, no_auth_user: 'app' }, undefined, 1)),
  );
  drainsWhenFull('its server', job(`jetstream { max_file_store: ${3 * MiB} }`));
});
