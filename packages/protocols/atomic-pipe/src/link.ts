import { constants } from 'node:fs';
import { Socket } from 'node:net';
import { DirectoryLink, hasCode, noSuchPeer, type PeerDirectory } from '@ipcm/protocol-base';
import { openFifo } from './fifo.ts';
import { packetOf } from './packets.ts';
import type { Receiver } from './receiver.ts';

const NOTHING = Buffer.alloc(0);

/**
 * Writes through a `net.Socket`, which waits for room in a full FIFO. It would join the writes that
 * queue up, but none do: the runtime waits for each send to an address before it starts the next.
 */
export class PipeLink extends DirectoryLink {
  readonly #receivers: readonly Receiver[];
  readonly #pipes = new Map<string, Socket>();

  constructor(directory: PeerDirectory, receivers: readonly Receiver[]) {
    super(directory);
    this.#receivers = receivers;
  }

  send(address: string, frame: Uint8Array): Promise<void> | void {
    const packet = packetOf(frame);
    const pipe = this.#pipes.get(address);
    pipe?.write(packet);
    // A broken pipe was an earlier holder's, and the address may have a new one.
    if (!pipe?.writable) return this.#openAndWrite(address, packet);
    if (pipe.writableLength > 0) return flush(pipe, NOTHING, address);
  }

  async catchUp(): Promise<void> {
    // The caller may be in the middle of `inbox.frame`, with the rest of a read still to come.
    await Promise.resolve();
    for (const receiver of this.#receivers) receiver.drain();
  }

  close(): Promise<void> {
    for (const receiver of this.#receivers) receiver.close();
    for (const pipe of this.#pipes.values()) pipe.destroy();
    return this.directory.close(0);
  }

  async #openAndWrite(address: string, packet: Buffer): Promise<void> {
    const holder = await this.directory.reach(address);
    if (!holder) throw noSuchPeer(address);
    const fd = await openFifo(holder.box, constants.O_WRONLY).catch((error: unknown) => {
      throw hasCode(error, 'ENOENT', 'ENXIO') ? noSuchPeer(address) : error;
    });
    const pipe = new Socket({ fd, readable: false }).unref();
    this.#pipes.set(address, pipe);
    // A failed write is reported to its sender. An idle writer is not told that the reader has gone.
    pipe.on('error', () => {});
    pipe.once('close', () => this.#pipes.get(address) === pipe && this.#pipes.delete(address));
    if (holder.socket.destroyed) pipe.destroy();
    else holder.socket.once('close', () => pipe.destroy());
    await flush(pipe, packet, address);
  }
}

async function flush(pipe: Socket, bytes: Buffer, address: string): Promise<void> {
  const failure = await new Promise((resolve) => pipe.write(bytes, resolve));
  if (failure) throw noSuchPeer(address);
}
