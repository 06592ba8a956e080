import { expect } from 'chai';
import { Peer, placeOf, rejectionOf, spawnTestBus, textsOf } from './test-bus.js';

/** Checks a bus that was written in format 1. Every later release must still pass this. */
export async function expectFixture(bus) {
  const reader = await bus.join('reader');
  expect(await reader.link.notes('')).to.eql(new Map([['greeting', 'grüß dich']]));
  if (!bus.place.capabilities.durable) return;
  const entry = { address: 'worker', record: 'record of worker', active: false };
  expect(await reader.link.peers('worker')).to.eql([entry]);
  await reader.send('worker', 'new');
  const { link } = await bus.join('worker');
  expect(link.bookmark).to.equal('after first');
  expect(textsOf(await link.take(10))).to.eql(['second', 'third', 'new']);
}

export function stores({ protocol, server, options, durable, admin, spawnBus, later }) {
  it('opens a bus that was stored in format 1', async () => {
    await admin.loadFixture();
    const place = placeOf(protocol, server.url, {}, 'fixture');
    const bus = await spawnTestBus(protocol, place, later);
    expect(bus.place.capabilities.durable).to.equal(durable);
    await expectFixture(bus);
  });

  it('refuses a bus of a newer format by name, and leaves it as it is', async () => {
    const { place } = await spawnBus();
    await admin.setFormat(place.bus, 2);
    later(() => admin.setFormat(place.bus, 1));
    const before = await admin.contents();
    const tries = [
      protocol.spawn(place),
      protocol.unspawn(place),
      Peer.join(protocol, place, 'a', false),
    ];
    for (const error of await Promise.all(tries.map(rejectionOf))) {
      expect(error.code).to.equal('ERR_IPCM_NEWER_FORMAT');
      expect(error.message).to.include(place.bus).and.include('version 2');
    }
    expect(await admin.contents()).to.eql(before);
  });

  it('leaves the server as it found it', async () => {
    await admin.addSomethingElse();
    const before = await admin.contents();
    const bus = await spawnTestBus(
      protocol,
      placeOf(protocol, server.url, options, 'x'.repeat(200)),
      later,
    );
    const peer = await bus.join('y'.repeat(200));
    await peer.send('y'.repeat(200), 'unread');
    await peer.link.setNote('note', 'text');
    await peer.link.close(durable ? Infinity : 0);
    expect(await admin.contents()).not.to.eql(before);
    await bus.destroy();
    expect(await admin.contents()).to.eql(before);
  });
}

/** `open` gives the options that hand it in, a check that it still works, and a way to close it. */
export function handedIn({ spawnBus, later }, what, open) {
  it(`works on ${what} of the user's, and leaves it open`, async () => {
    const { options, use, close } = await open();
    later(close);
    const bus = await spawnBus(options);
    const [a, b] = await Promise.all([bus.join('a'), bus.join('b')]);
    expect(await rejectionOf(bus.join('a'))).to.have.property('code', 'ERR_IPCM_NAME_TAKEN');
    await a.send('b', 'first');
    await b.receive('first');
    await a.link.close(0);
    await Promise.all([b.receive('second'), bus.join('c').then((c) => c.send('b', 'second'))]);
    await b.link.close(0);
    await use();
  });
}
