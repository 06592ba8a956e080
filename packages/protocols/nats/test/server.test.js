import { readFileSync } from 'node:fs';
import { storeName } from '@ipcm/protocol-base/network';
import nats from '@ipcm/protocol-nats';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect } from 'chai';
import { describeOnServer, handedIn } from '../../../../test/servers/cases/index.js';
import { SUSPENDED } from '../../../../test/servers/cases/listings.js';
import { placeOf, rejectionOf } from '../../../../test/servers/cases/test-bus.js';
import { WHOLE_SUITE } from '../../../../test/servers/index.js';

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
    addMany: (bus, names) =>
      run(server, async (api) => {
        const put = (key, text) => api.jetstream().publish(`$KV.${storeName(bus)}.${key}`, text);
        for (let start = 0; start < names.length; start += 200) {
          const writes = names
            .slice(start, start + 200)
            .flatMap((address) => [
              put(
                `peer.${address}`,
                JSON.stringify({ ...SUSPENDED, address, beacon: '1', ms: null }),
              ),
              put(`note.${address}`, 'note'),
            ]);
          await Promise.all(writes);
        }
      }),
    addMail: (bus, address, text) =>
      run(server, (api) => api.jetstream().publish(`ipcm.${bus}.mail.${address}`, text)),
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
    // More than a newer server's queue of requests holds. Names are kept alike in both modes.
    manyNames: WHOLE_SUITE && !durable ? 12_000 : 300,
  };

  describeOnServer(nats, settings, (context) => {
    const { server, spawnBus, admin, later } = context;

    it('has few requests out at once while it lists and acknowledges', async () => {
      const connection = await dial(server);
      later(() => connection.close());
      const request = connection.request.bind(connection);
      let [out, most] = [0, 0];
      connection.request = (...args) => {
        most = Math.max(most, ++out);
        return request(...args).finally(() => out--);
      };
      const bus = await spawnBus();
      const names = Array.from({ length: 300 }, (_, number) => `n${number}`);
      await admin.addMany(bus.place.bus, names);
      const peer = await bus.join('a', { options: { connection } });
      expect(await peer.link.peers('n')).to.have.lengthOf(300);
      expect(await peer.link.notes('n')).to.have.lengthOf(300);
      if (durable) {
        for (const name of names) await peer.send('a', name);
        const mail = [];
        while (mail.length < names.length) mail.push(...(await peer.link.take(64)));
        await peer.link.ack(
          mail.map(({ receipt }) => receipt),
          '',
        );
      }
      expect(most).to.be.within(2, 100);
    });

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
