import { readFileSync } from 'node:fs';
import { storeName } from '@ipcm/protocol-base/network';
import nats from '@ipcm/protocol-nats';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect } from 'chai';
import { describeOnServer, handedIn } from '../../../../test/servers/cases/index.js';
import { placeOf, rejectionOf } from '../../../../test/servers/cases/test-bus.js';

function dial(server) {
  const { host, username, password } = new URL(server.url);
  return connect({ servers: host, user: username, pass: decodeURIComponent(password) });
}

async function run(server, work) {
  const connection = await dial(server);
  return work(await jetstreamManager(connection)).finally(() => connection.close());
}

const contentsOf = (server) =>
  run(server, async (api) => {
    const streams = await api.streams.list().next();
    return streams.map(({ config, state }) => [config.name, state.messages, state.last_seq]);
  });

for (const mode of ['core', 'durable']) {
  const adminFor = (server) => ({
    contents: () => contentsOf(server),
    setFormat: (bus, version) =>
      run(server, (api) =>
        api.jetstream().publish(`$KV.${storeName(bus)}.format`, String(version)),
      ),
    loadFixture: () =>
      run(server, async (api) => {
        const file = new URL(`fixtures/format-1-${mode}.json`, import.meta.url);
        for (const { config, messages } of JSON.parse(readFileSync(file))) {
          await api.streams.add(config);
          for (const [subject, text] of messages) await api.jetstream().publish(subject, text);
        }
      }),
    addSomethingElse: () => run(server, (api) => api.streams.add({ name: 'ipcm_theirs' })),
  });
  const durable = mode === 'durable';
  const settings = {
    title: `${mode} nats`,
    options: { durable },
    passwordOption: 'pass',
    adminFor,
  };

  describeOnServer(nats, settings, (context) => {
    const { server, spawnBus } = context;

    handedIn(context, 'a connection', async () => {
      const connection = await dial(server);
      return {
        options: { connection },
        use: () => connection.flush(),
        close: () => connection.close(),
      };
    });

    it('refuses to open a bus in the other mode', async () => {
      const { place } = await spawnBus();
      const error = await rejectionOf(
        nats.spawn(placeOf(nats, server.url, { durable: !durable }, place.bus)),
      );
      expect(error.code).to.equal('ERR_IPCM_BAD_OPTION');
      expect(error.message).to.include(`was made with durable: ${durable}`);
    });

    it('keeps nothing for holders that have gone', async () => {
      const bus = await spawnBus();
      const counts = async () => (await contentsOf(server)).map(([, messages]) => messages);
      await (await bus.join('first')).link.close(0);
      const before = await counts();
      const peer = await bus.join('second');
      await peer.send('second', 'unread');
      await peer.link.ack?.([], 'bookmark');
      await peer.link.close(0);
      expect(await counts()).to.eql(before);
    });
  });
}
