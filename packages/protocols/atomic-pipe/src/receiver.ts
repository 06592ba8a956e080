import { constants, readSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { hasCode, type Inbox } from '@ipcm/protocol-base';
import { makeFifo, openFifo } from './fifo.ts';
import { PacketReader } from './packets.ts';

const READ_BYTES = 64 * 1024;
// What a FIFO holds where pages are 64 KiB. With the usual pages it holds one read's worth.
const MAX_FIFO_BYTES = 1024 * 1024;

/** The reading end of a peer's own FIFO. */
export class Receiver {
  readonly #fd: number;
  readonly #socket: Socket;
  readonly #packets: PacketReader;
  readonly #buffer = Buffer.allocUnsafeSlow(READ_BYTES);

  static async create(path: string, inbox: Inbox): Promise<Receiver> {
    await makeFifo(path);
    // As one of its own writers, it never meets the end of the file.
    return new Receiver(await openFifo(path, constants.O_RDWR), inbox);
  }

  private constructor(fd: number, inbox: Inbox) {
    this.#fd = fd;
    this.#packets = new PacketReader(inbox);
    // With `onread` the socket holds no bytes back, so `drain` cannot overtake any.
    const onread = { buffer: this.#buffer, callback: (length: number) => this.#got(length) };
    this.#socket = new Socket({ fd, writable: false, onread } as SocketConstructorOpts);
    this.#socket.on('error', (error) => inbox.lost(error)).unref();
  }

  /** Reads all that is in the FIFO now, and stops even if others keep filling it. */
  drain(): void {
    try {
      for (let total = 0; total < MAX_FIFO_BYTES && !this.#socket.destroyed;) {
        const length = readSync(this.#fd, this.#buffer);
        this.#got(length);
        total += length;
      }
    } catch (error) {
      if (!hasCode(error, 'EAGAIN')) throw error;
    }
  }

  close(): void {
    this.#socket.destroy();
  }

  #got(length: number): void {
    this.#packets.push(this.#buffer.subarray(0, length));
  }
}
