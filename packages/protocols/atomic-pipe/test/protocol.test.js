import { once } from 'node:events';
import { appendFileSync, closeSync, fstatSync, openSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import atomicPipe from '@ipcm/protocol-atomic-pipe';
import { expect } from 'chai';
import { busForEachTest, rejectionOf } from '../../base/test/links.js';

const { maxFrameBytes } = atomicPipe.capabilities;

/** Sends without letting the reader run, until a send has to wait. */
function fill(link) {
  for (let count = 1; ; count++) {
    const waiting = link.send('reader', Buffer.alloc(maxFrameBytes, count));
    if (waiting) return { count, waiting };
  }
}

describe('atomic-pipe', () => {
  const bus = busForEachTest(atomicPipe);

  async function connectedPair() {
    const [reader, writer] = [await bus.open('reader'), await bus.open('writer')];
    await writer.link.send('reader', Buffer.alloc(maxFrameBytes, 0));
    return [reader, writer];
  }

  it('makes a sender wait at a full FIFO, and loses nothing', async () => {
    const [reader, writer] = await connectedPair();
    const { count, waiting } = fill(writer.link);
    await waiting;
    await reader.link.catchUp();
    const sent = Array.from({ length: count + 1 }, (_, n) => Buffer.alloc(maxFrameBytes, n));
    expect(reader.frames).to.deep.equal(sent);
  });

  it('fails a waiting send when the reader leaves', async () => {
    const [reader, writer] = await connectedPair();
    const { waiting } = fill(writer.link);
    await reader.link.close(0);
    expect((await rejectionOf(() => waiting)).code).to.equal('ERR_IPCM_NO_SUCH_PEER');
  });

  it('refuses a frame that one write could not carry whole', async () => {
    const [, writer] = await connectedPair();
    const send = () => writer.link.send('reader', Buffer.alloc(maxFrameBytes + 1));
    expect((await rejectionOf(send)).code).to.equal('ERR_IPCM_TOO_LARGE');
  });

  it('skips garbage in its FIFO with a warning, and delivers what follows', async () => {
    const { link, ...reader } = await bus.open('reader');
    const boxes = join(bus.place.route, 'ipcm-test', 'boxes');
    for (const garbage of ['x', 'a much longer run of garbage', Buffer.from([0xf5, 0x69])]) {
      appendFileSync(join(boxes, readdirSync(boxes)[0]), garbage);
      await link.catchUp();
      await link.send('reader', Buffer.from('whole'));
    }
    await link.catchUp();
    expect(reader.texts()).to.deep.equal(['whole', 'whole', 'whole']);
    expect(reader.warnings[0].code).to.equal('ERR_IPCM_BAD_FRAME');
  });

  it("closes nobody else's descriptors when a thread that used it ends", async () => {
    const reader = await bus.open('reader');
    const thread = new Worker(new URL('fixtures/thread.js', import.meta.url), {
      workerData: bus.place,
    });
    await once(thread, 'message');
    // These take the numbers that the thread has just given up.
    const descriptors = Array.from({ length: 20 }, () => openSync('/dev/null', 'r'));
    thread.postMessage('end');
    await once(thread, 'exit');
    for (const fd of descriptors) {
      expect(fstatSync(fd).isCharacterDevice()).to.equal(true);
      closeSync(fd);
    }
    await reader.link.catchUp();
    expect(reader.texts()).to.deep.equal(['hello']);
  });
});
