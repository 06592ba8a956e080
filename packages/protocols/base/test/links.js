import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Connects with an inbox that records what it is told. */
export async function openPeer(protocol, place, address) {
  const events = new EventEmitter();
  const peer = { frames: [], warnings: [], changes: [] };
  const record = (list) => (item) => events.emit('news', list?.push(item));
  const inbox = {
    frame: record(peer.frames),
    wake: record(),
    peersChanged: record(peer.changes),
    warn: record(peer.warnings),
    lost: record(peer.warnings),
  };
  const claim = { address, holder: randomBytes(8).toString('hex'), record: '', keep: false };
  peer.link = await protocol.connect(place, claim, inbox);
  peer.news = () => once(events, 'news');
  peer.until = async (condition) => {
    while (!condition()) await peer.news();
  };
  peer.texts = () => peer.frames.map((frame) => Buffer.from(frame).toString());
  return peer;
}

/** Gives each test of the enclosing suite a bus of its own, in a folder that is removed after it. */
export function busForEachTest(protocol) {
  const peers = [];
  const bus = {
    async open(address) {
      peers.push(await openPeer(protocol, bus.place, address));
      return peers.at(-1);
    },
  };
  beforeEach(async () => {
    const route = mkdtempSync(join(tmpdir(), 'ipcm-test-'));
    bus.place = { route, bus: 'test', options: {}, capabilities: protocol.capabilities };
    await protocol.spawn(bus.place);
  });
  afterEach(async () => {
    for (const { link } of peers.splice(0)) await link.close(0);
    await protocol.unspawn(bus.place);
    rmSync(bus.place.route, { recursive: true });
  });
  return bus;
}

export const textsOf = (mail) => mail.map(({ frame }) => Buffer.from(frame).toString());

export async function rejectionOf(action) {
  try {
    await action();
  } catch (error) {
    return error;
  }
  throw new Error('It did not fail.');
}
