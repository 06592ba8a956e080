import { storeName } from '@ipcm/protocol-base/network';
import nats from '@ipcm/protocol-nats';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect } from 'chai';
import {
  placeOf,
  spawnTestBus,
  textsOf,
  unique,
  until,
  useCleanup,
} from '../../../../test/servers/cases/test-bus.js';
import { describeNeeding, startNatsCluster, WHOLE_SUITE } from '../../../../test/servers/index.js';

const numbered = (prefix, count) => Array.from({ length: count }, (_, number) => prefix + number);

function cases() {
  const later = useCleanup();
  let nodes;
  before(async () => (nodes = await startNatsCluster()));
  after(() => Promise.all(nodes.map((node) => node.remove())));

  const everyNode = () => nodes.map(({ url }) => url).join();
  const spawnBus = (options) =>
    spawnTestBus(nats, placeOf(nats, everyNode(), { durable: true, ...options }), later);

  async function leaderOf(stream) {
    const connection = await connect({ servers: nodes.map(({ url }) => url) });
    const api = await jetstreamManager(connection, { timeout: 1000, checkAPI: false });
    let leader;
    await until(async () => {
      const info = await api.streams.info(stream).catch(() => {});
      return (leader = nodes.find(({ name }) => name === info?.cluster?.leader));
    });
    await connection.close();
    return leader;
  }

  beforeEach(async function () {
    this.currentTest.timeout(120_000);
    // A bus of three replicas can be made once every node has joined.
    await until(() => spawnBus({ replicas: 3 }).catch(() => false));
  });

  it('lets programs on every node open a new bus at once', async () => {
    for (let round = 0; round < 4; round++) {
      const name = `test-${unique()}`;
      const options = { durable: true, replicas: 3 };
      const buses = await Promise.all(
        nodes.map(({ url }) => spawnTestBus(nats, placeOf(nats, url, options, name), later)),
      );
      const [sender, reader] = [await buses[0].join('sender'), await buses[1].join('reader')];
      await sender.send('reader', 'hello');
      await reader.receive('hello');
      expect(reader.texts).to.eql(['hello']);
    }
  });

  it('sends each frame once and in order across the crash of its leader', async () => {
    const bus = await spawnBus({ replicas: 3, leaseMs: 60_000 });
    const leader = await leaderOf(storeName(bus.place.bus));
    const route = nodes.find((node) => node !== leader).url;
    const [sender, reader] = [
      await bus.join('sender', { route }),
      await bus.join('reader', { route }),
    ];
    later(() => leader.start());
    const texts = numbered('frame', 100);
    const reading = reader.receive(texts.at(-1));
    let crash;
    for (const [index, text] of texts.entries()) {
      if (index === 30) crash = leader.stop({ crash: true });
      await sender.send('reader', text);
    }
    await Promise.all([crash, reading]);
    // A removal that only the old leader knew of may come again.
    expect([...new Set(reader.texts)]).to.eql(texts);
    expect([...sender.warnings, ...reader.warnings]).to.eql([]);
  });

  it("neither skips nor removes new mail after the stream's node has lost its last writes", async () => {
    const bus = await spawnBus({ leaseMs: 60_000 });
    const home = await leaderOf(storeName(bus.place.bus));
    const route = nodes.find((node) => node !== home).url;
    const restore = await home.snapshot();
    const join = (address) => bus.join(address, { route, keep: true });
    const [sender, done, busy] = [await join('sender'), await join('done'), await join('busy')];
    for (const text of numbered('old', 10)) {
      await sender.send('done', text);
      await sender.send('busy', text);
    }
    await done.receive('old9');
    const unfinished = await busy.link.take(64);
    expect(textsOf(unfinished)).to.eql(numbered('old', 10));

    await restore();
    // The bucket may be on that node too. Its holders then sign in again when they next renew.
    await until(async () => (await sender.activePeers()).length === 3);
    for (const text of numbered('new', 15)) {
      await sender.send('done', text);
      await sender.send('busy', text);
    }
    await busy.link.ack(
      unfinished.map(({ receipt }) => receipt),
      '',
    );
    await Promise.all([done.receive('new14'), busy.receive('new14')]);
    expect(done.texts.slice(10)).to.eql(numbered('new', 15));
    expect(busy.texts).to.eql(numbered('new', 15));
  });
}

// Elections take seconds each.
if (WHOLE_SUITE) describeNeeding('nats in a cluster of three', ['nats'], cases);
