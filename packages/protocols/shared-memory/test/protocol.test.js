import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { BroadcastChannel, Worker } from 'node:worker_threads';
import sharedMemory from '@ipcm/protocol-shared-memory';
import { expect } from 'chai';
import { busForEachTest, rejectionOf } from '../../base/test/links.js';
import { MAX_RING_BYTES, Ring, RING_BYTES } from '../dist/ring.js';

const fixture = (name) => new URL(`fixtures/${name}.js`, import.meta.url);

describe('shared-memory', () => {
  const bus = busForEachTest(sharedMemory);

  async function stuckWriter() {
    const thread = new Worker(fixture('stuck-writer'), { workerData: bus.place });
    await once(thread, 'message');
    return thread;
  }

  it('carries frames of every size around that of the ring, across its end and as it grows', async () => {
    const [reader, writer] = [await bus.open('reader'), await bus.open('writer')];
    const around = (ring) => [-6, -5, -4, -3, 0, 1, 2 * ring].flatMap((n) => [ring + n, 0, 3]);
    const sizes = [RING_BYTES, MAX_RING_BYTES].flatMap(around);
    const frames = sizes.map((size) => randomBytes(size));
    for (const frame of frames) await writer.link.send('reader', frame);
    await reader.until(() => reader.frames.length === frames.length);
    expect(reader.frames.map((frame, i) => frame.equals(frames[i]))).not.to.include(false);
  });

  it('gives a reader of the first release only the one size of ring that it can read', async () => {
    const [reader, writer] = [await bus.open('reader'), await bus.open('writer')];
    const { box } = reader.link.directory;
    const { pid, channel } = JSON.parse(readFileSync(box, 'utf8'));
    writeFileSync(box, JSON.stringify({ pid, channel }));
    const offers = new BroadcastChannel(channel).unref();
    const sizes = [];
    offers.onmessage = ({ data }) => sizes.push(new Ring(data.memory).size);
    const frame = randomBytes(4 * RING_BYTES);
    for (const each of [frame, frame]) await writer.link.send('reader', each);
    await reader.until(() => reader.frames.length === 2);
    offers.close();
    expect(sizes).to.deep.equal([RING_BYTES]);
    expect(reader.frames[1].equals(frame)).to.equal(true);
  });

  it('adds no listener to the socket of a peer as the rings grow, both ways', async () => {
    const [one, two] = [await bus.open('one'), await bus.open('two')];
    const socket = await one.link.directory.socketTo('two');
    const counts = new Set();
    for (let size = RING_BYTES / 2, sent = 1; size <= MAX_RING_BYTES; size *= 2, sent++) {
      await one.link.send('two', Buffer.alloc(size));
      await two.link.send('one', Buffer.alloc(size));
      await one.until(() => one.frames.length === sent);
      counts.add(socket.listenerCount('close'));
    }
    expect(counts.size).to.equal(1);
  });

  it('notices a thread terminated in mid-write, and delivers no part of its frame', async () => {
    const [reader, other] = [await bus.open('reader'), await bus.open('other')];
    const thread = await stuckWriter();
    await other.link.send('reader', Buffer.from('meanwhile'));
    await reader.until(() => reader.frames.length === 2);
    await thread.terminate();
    await reader.until(() => reader.changes.includes('writer'));
    await (await bus.open('writer')).link.send('reader', Buffer.from('successor'));
    await reader.link.catchUp();
    expect(reader.texts()).to.deep.equal(['whole', 'meanwhile', 'successor']);
  });

  it('fails a send that waits for room when the reader is terminated', async () => {
    const { link } = await bus.open('reader');
    const thread = await stuckWriter();
    await link.send('writer', Buffer.from('opens the ring'));
    const failure = rejectionOf(() => link.send('writer', Buffer.alloc(2 * MAX_RING_BYTES)));
    await thread.terminate();
    expect((await failure).code).to.equal('ERR_IPCM_NO_SUCH_PEER');
  });

  it('stops polling after traffic, and is woken by the next frame', async () => {
    const [reader, writer] = [await bus.open('reader'), await bus.open('writer')];
    for (const count of [1, 2, 3]) {
      await writer.link.send('reader', Buffer.from('ping'));
      await reader.until(() => reader.frames.length === count);
      do await sleep(1);
      while (process.getActiveResourcesInfo().includes('Immediate'));
    }
    expect(reader.texts()).to.deep.equal(['ping', 'ping', 'ping']);
  });

  it('refuses a send from another process', async () => {
    await bus.open('reader');
    const stranger = fork(fixture('stranger'), [JSON.stringify(bus.place)]);
    const [[code]] = await Promise.all([once(stranger, 'message'), once(stranger, 'exit')]);
    expect(code).to.equal('ERR_IPCM_UNSUPPORTED');
  });
});
