import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  checkSwitches,
  createStore,
  PeerDirectory,
  type Protocol,
  removeStore,
} from '@ipcm/protocol-base';
import { makeFifo } from './fifo.ts';
import { PipeLink } from './link.ts';
import { MAX_FRAME_BYTES } from './packets.ts';
import { Receiver } from './receiver.ts';

const format = { protocol: 'atomic-pipe', version: 1 };

/** One FIFO for each reader, which many writers share by keeping each write within `PIPE_BUF`. */
const atomicPipe: Protocol = {
  name: 'atomic-pipe',
  module: import.meta.url,
  capabilities: { scope: 'host', suspend: false, durable: false, maxFrameBytes: MAX_FRAME_BYTES },

  async checkViable() {
    // Where the temporary folder cannot be written, the bus's own route will show it.
    const trial = await mkdtemp(join(tmpdir(), 'ipcm-')).catch(() => undefined);
    if (trial) await makeFifo(join(trial, 'fifo')).finally(() => rm(trial, { recursive: true }));
  },

  async spawn(place) {
    checkSwitches(place, format.protocol);
    createStore(place, format);
  },

  unspawn: async (place) => removeStore(place, format),

  async connect(place, claim, inbox) {
    // A FIFO that was removed is made again, and those who had it open go on writing to the old one.
    const receivers: Receiver[] = [];
    const makeBox = async (path: string) => void receivers.push(await Receiver.create(path, inbox));
    try {
      const directory = await PeerDirectory.claim(place, format, claim, inbox, { makeBox });
      return new PipeLink(directory, receivers);
    } catch (error) {
      for (const receiver of receivers) receiver.close();
      throw error;
    }
  },
};

export default atomicPipe;
