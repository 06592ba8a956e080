import { readFileSync } from 'node:fs';
import redis from '@ipcm/protocol-redis';
import { expect } from 'chai';
import { Redis } from 'ioredis';
import {
  describeOnServer,
  drainsWhenFull,
  expectRefusal,
  handedIn,
  servicesInTrouble,
} from '../../../../test/servers/cases/index.js';
import { SUSPENDED } from '../../../../test/servers/cases/listings.js';
import { placeOf, textsOf } from '../../../../test/servers/cases/test-bus.js';
import { startServer } from '../../../../test/servers/index.js';
import { freePort } from '../../../../test/servers/server.js';

async function run(server, work) {
  const client = new Redis(server.url);
  return work(client).finally(() => client.quit());
}

const adminFor = (server) => ({
  addMany: (bus, names) =>
    run(server, async (client) => {
      const key = (name) => `ipcm:{${bus}}:${name}`;
      for (let start = 0; start < names.length; start += 1000) {
        const pipeline = client.pipeline();
        for (const name of names.slice(start, start + 1000)) {
          pipeline.hset(key(`peer:${name}`), { ...SUSPENDED, beacon: 1, revision: 1, expires: '' });
          pipeline
            .zadd(key('peers'), 0, name)
            .zadd(key('note-keys'), 0, name)
            .hset(key('notes'), name, 'note');
        }
        await pipeline.exec();
      }
    }),
  addMail: (bus, address, text) =>
    run(server, (client) => client.xadd(`ipcm:{${bus}}:mail:${address}`, '0-*', 'frame', text)),
  contents: () =>
    run(server, async (client) => {
      const keys = (await client.keys('*')).sort();
      return Promise.all(keys.map(async (key) => [key, await client.dumpBuffer(key)]));
    }),
  setFormat: (bus, version) => run(server, (client) => client.set(`ipcm:{${bus}}:format`, version)),
  loadFixture: () =>
    run(server, async (client) => {
      const commands = JSON.parse(readFileSync(new URL('fixtures/format-1.json', import.meta.url)));
      for (const command of commands) await client.call(...command);
    }),
  addSomethingElse: () => run(server, (client) => client.set('ipcm:theirs', 'kept')),
});

describeOnServer(redis, { adminFor, restartsQuickly: true }, (context) => {
  const { server, spawnBus, later } = context;

  describe('services in trouble', () => servicesInTrouble(context));

  handedIn(context, 'a connection', async () => {
    const connection = new Redis(server.url, { keyPrefix: 'app:' });
    return {
      options: { connection },
      use: () => connection.ping(),
      close: () => connection.quit(),
    };
  });

  it('trims the stream as frames are acknowledged', async () => {
    const bus = await spawnBus();
    const peer = await bus.join('a');
    for (const text of ['one', 'two', 'three']) await peer.send('a', text);
    const [, second] = await peer.link.take(10);
    await peer.link.ack([second.receipt], '');
    expect(await run(server, (client) => client.xlen(`ipcm:{${bus.place.bus}}:mail:a`))).to.equal(
      2,
    );
  });

  drainsWhenFull('its memory', { protocol: 'redis', server: { args: ['--maxmemory', '4mb'] } });

  it('lets a reader claim, note, acknowledge and suspend, however full the server is', async () => {
    const bus = await spawnBus();
    const sender = await bus.join('sender');
    await (await bus.join('reader')).link.close(Infinity);
    await sender.send('reader', 'stored');
    await run(server, (client) => client.config('SET', 'maxmemory', 1));
    later(() => run(server, (client) => client.config('SET', 'maxmemory', 0)));
    await expectRefusal(sender.send('reader', 'refused'), /raise maxmemory/);
    const reader = await bus.join('reader');
    await reader.link.setNote('note', 'text');
    await reader.receive('stored');
    await reader.link.ack([], 'mark');
    await reader.link.close(Infinity);
    expect(reader.warnings).to.eql([]);
    expect((await bus.join('reader')).link.bookmark).to.equal('mark');
  });

  it('says what a replica, a cluster and a user without rights need', async () => {
    const refusing = [
      [['--replicaof', '127.0.0.1', await freePort()], /Connect to the primary/],
      [
        ['--cluster-enabled', 'yes', '--cluster-port', await freePort()],
        /Redis Cluster is not supported/,
      ],
      [['--user', 'default', 'on', 'nopass', '~app:*', '+@all'], /The user needs/],
    ];
    for (const [args, cure] of refusing) {
      const other = await startServer('redis', { args });
      later(() => other.remove());
      await expectRefusal(redis.spawn(placeOf(redis, other.url)), cure);
    }
  });

  it('comes back to a server that has lost its data, and mistakes no new frame for an old one', async () => {
    const bus = await spawnBus();
    const [sender, reader] = await Promise.all([
      bus.join('sender'),
      bus.join('reader', { keep: true }),
    ]);
    await sender.send('reader', 'old');
    const [old] = await reader.link.take(10);
    await run(server, (client) => client.flushall());
    await server.restart();

    await sender.send('reader', 'new');
    await reader.link.ack([old.receipt], '');
    expect(textsOf(await reader.link.take(10))).to.eql(['new']);
    await reader.warning(/no longer held the address reader/);
  });
});
