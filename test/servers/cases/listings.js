import { expect } from 'chai';
import { WHOLE_SUITE } from '../suite.js';

const numbered = (prefix, count) => Array.from({ length: count }, (_, number) => prefix + number);

/** What a store keeps of a holder that has suspended itself for ever. */
export const SUSPENDED = {
  holder: 'gone',
  state: 'suspended',
  terms: JSON.stringify({ record: '', keep: true, leaseMs: 10_000, epoch: '' }),
};

/** `admin.addMany(bus, names)` stores a note and a suspended address of each name. */
export function listings({ spawnBus, admin, manyNames = WHOLE_SUITE ? 100_000 : 1100 }) {
  it(`lists ${manyNames} addresses and as many notes, whole and on one connection`, async function () {
    this.timeout(240_000);
    const bus = await spawnBus();
    const names = numbered('n', manyNames);
    await admin.addMany(bus.place.bus, [...names, 'other']);
    const peer = await bus.join('reader');
    const addresses = (await peer.link.peers('n')).map(({ address }) => address);
    const keys = [...(await peer.link.notes('n')).keys()];
    const expected = names.sort().join();
    expect(addresses.sort().join() === expected, 'the addresses').to.equal(true);
    expect(keys.sort().join() === expected, 'the notes').to.equal(true);
    expect(peer.warnings).to.eql([]);
  });

  if (!WHOLE_SUITE) return;
  it('lists 40 MB of notes twice at once, on one connection', async () => {
    const bus = await spawnBus();
    const peer = await bus.join('reader');
    const text = 'x'.repeat(100_000);
    for (const key of numbered('n', 400)) await peer.link.setNote(key, text);
    for (const notes of await Promise.all([peer.link.notes('n'), peer.link.notes('')])) {
      expect([...notes.values()].filter((note) => note === text)).to.have.lengthOf(400);
    }
    expect(peer.warnings).to.eql([]);
  });
}

/** `admin.addMail(bus, address, text)` stores a frame, and wakes nobody. */
export function lostWakeUp({ spawnBus, admin }) {
  it('delivers a frame whose wake-up was lost', async () => {
    const bus = await spawnBus();
    const reader = await bus.join('reader');
    // Two, as the wake-ups of joining may still find the first.
    const texts = ['first', 'second'];
    for (const text of texts) {
      const arrival = reader.receive(text);
      // Behind the reader's look, on the same connection.
      await reader.activePeers();
      await admin.addMail(bus.place.bus, 'reader', text);
      await arrival;
    }
    expect(reader.texts).to.eql(texts);
  });
}
