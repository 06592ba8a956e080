import { readFileSync } from 'node:fs';
import redis from '@ipcm/protocol-redis';
import { expect } from 'chai';
import { Redis } from 'ioredis';
import {
  describeOnServer,
  handedIn,
  servicesInTrouble,
} from '../../../../test/servers/cases/index.js';
import { rejectionOf, textsOf } from '../../../../test/servers/cases/test-bus.js';

async function run(server, work) {
  const client = new Redis(server.url);
  return work(client).finally(() => client.quit());
}

const adminFor = (server) => ({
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

describeOnServer(redis, { adminFor }, (context) => {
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

  it('tells the sender when the server is full, and lets the reader make room', async () => {
    const bus = await spawnBus();
    const peer = await bus.join('a');
    await peer.send('a', 'stored');
    await run(server, (client) => client.config('SET', 'maxmemory', 1));
    later(() => run(server, (client) => client.config('SET', 'maxmemory', 0)));
    expect((await rejectionOf(peer.send('a', 'refused'))).message).to.match(/OOM/);
    await peer.receive('stored');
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
