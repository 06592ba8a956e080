import { readFileSync, writeFileSync } from 'node:fs';
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { hasCode, IpcmError, noSuchPeer } from '@ipcm/protocol-base';
import { MAX_RING_BYTES, Ring, RING_BYTES } from './ring.ts';

// A writer makes the ring, and must get its memory to the reader. A BroadcastChannel reaches any
// thread of the process, however and whenever that thread was started.

/** A new ring, and the address of its writer. */
export interface Offer {
  readonly from: string;
  readonly memory: SharedArrayBuffer;
}

/** What a link's box says. */
interface ReaderInfo {
  readonly pid: number;
  readonly channel: string;
  /** The largest ring that it can read. The first release does not say, and misreads any but the smallest. */
  readonly maxRingBytes?: number;
}

/** Where one link is handed the rings that lead to it. */
export class OfferListener {
  readonly #info: ReaderInfo;
  readonly #channel: BroadcastChannel;
  #onOffer: ((offer: Offer) => void) | undefined;

  constructor(holder: string) {
    const channel = `ipcm.shared-memory.${holder}`;
    this.#info = { pid: process.pid, channel, maxRingBytes: MAX_RING_BYTES };
    this.#channel = new BroadcastChannel(channel).unref();
  }

  publish(box: string): void {
    writeFileSync(box, JSON.stringify(this.#info));
  }

  listen(onOffer: (offer: Offer) => void): void {
    this.#onOffer = onOffer;
    this.#channel.onmessage = (event) => onOffer((event as { data: Offer }).data);
    this.#channel.unref();
  }

  /** Takes the offers that the event loop has not got round to. */
  collect(): void {
    while (this.#onOffer) {
      const received = receiveMessageOnPort(this.#channel as unknown as MessagePort);
      if (!received) return;
      this.#onOffer(received.message as Offer);
    }
  }

  close(): void {
    this.#onOffer = undefined;
    this.#channel.close();
  }
}

/** Makes a ring for a frame of this length, and hands it to the reader. */
export function handOver(from: string, address: string, box: string, length: number): Ring {
  const reader = readReaderInfo(address, box);
  if (reader.pid !== process.pid) {
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      `shared-memory works between the threads of one process, and ${address} is in process ` +
        `${reader.pid}. Use unix-socket instead.`,
    );
  }
  const ring = Ring.sizedFor(length, reader.maxRingBytes ?? RING_BYTES);
  const channel = new BroadcastChannel(reader.channel);
  channel.postMessage({ from, memory: ring.memory } satisfies Offer);
  channel.close();
  return ring;
}

function readReaderInfo(address: string, box: string): ReaderInfo {
  try {
    return JSON.parse(readFileSync(box, 'utf8')) as ReaderInfo;
  } catch (error) {
    throw hasCode(error, 'ENOENT') ? noSuchPeer(address) : error;
  }
}
