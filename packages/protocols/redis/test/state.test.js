import { readFileSync } from 'node:fs';
import * as redis from '@ipcm/protocol-redis';
import { expect } from 'chai';
import { Redis } from 'ioredis';
import { rejectionOf } from '../../../../test/servers/cases/test-bus.js';
import {
  addLease,
  commitOf,
  describeStateOnServer,
  lendsSettings,
  stateOf,
} from '../../../../test/servers/state/index.js';

async function run(server, work) {
  const client = new Redis(server.url);
  return work(client).finally(() => client.quit());
}

const adminFor = (server) => ({
  clear: () => run(server, (client) => client.flushall()),
  loadFixture: () =>
    run(server, async (client) => {
      const commands = JSON.parse(readFileSync(new URL('fixtures/state-1.json', import.meta.url)));
      for (const command of commands) await client.call(...command);
    }),
  setFormat: (version) =>
    run(server, (client) => client.set('ipcm:state:{fixture}:format', version)),
  contents: () =>
    run(server, async (client) => {
      const keys = (await client.keys('*')).sort();
      return Promise.all(keys.map(async (key) => [key, await client.dumpBuffer(key)]));
    }),
  read: (service, key) =>
    run(server, (client) => client.hget(`ipcm:state:{${service}}:state:${key}`, 'value')),
});

describeStateOnServer(redis, adminFor, (context) => {
  const { server, open, later } = context;

  it('refuses only commits that put rows when the server is full', async () => {
    await (
      await addLease(await open())
    ).commit(commitOf('first', 1, [stateOf('a'), stateOf('b')], { release: [0] }));
    await run(server, (client) => client.config('SET', 'maxmemory', 1));
    later(() => run(server, (client) => client.config('SET', 'maxmemory', 0)));
    const store = await addLease(await open(), 'second');
    const remove = [stateOf('a')];
    const error = await rejectionOf(
      store.commit(commitOf('second', 1, [stateOf('c')], { remove })),
    );
    expect(error.code).to.equal('ERR_IPCM_STORE_FULL');
    expect(await store.keys('', '', 9)).to.eql(['a', 'b']);
    await store.commit(commitOf('second', 1, [], { remove }));
    expect(await store.commit(commitOf('second', 2))).to.equal(true);
    await store.revoke('second');
    expect(await store.commit(commitOf('second', 3))).to.equal(false);
    expect(await store.load(['a', 'b', 'c'])).to.eql([stateOf('b')]);
  });

  lendsSettings(context, 'a client', async () => {
    const connection = new Redis(server.url);
    return { options: { connection }, close: () => connection.quit() };
  });
});
