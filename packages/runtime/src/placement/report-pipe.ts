import { writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { hasCode } from '@ipcm/protocol-base';
import { real, type Timer } from '../platform/clock.ts';
import { Queue } from '../platform/queue.ts';
import { writeFully } from './direct-output.ts';

const RETRY_MS = 10;

/**
 * A child's end of the pipe to its starter. It writes at once, because the next thing that the service
 * does may be to block, or to die. What a blocked starter has no room for waits here.
 */
export class ReportPipe {
  readonly #fd: number;
  readonly #unwritten = new Queue<{ bytes: Uint8Array }>();
  #retry: Timer | undefined;

  constructor(fd: number) {
    this.#fd = fd;
    // Only so that the descriptor does not block. A socket's own queue could not be flushed at an exit.
    if (process.platform !== 'win32') new Socket({ fd, readable: false }).unref();
    process.on('exit', () => this.flush());
  }

  write(bytes: Uint8Array): void {
    this.#unwritten.push({ bytes });
    this.#writeWhatFits();
  }

  /** Blocks until all is written. */
  flush(): void {
    for (const { bytes } of this.#unwritten.drain()) writeFully(this.#fd, bytes);
  }

  #writeWhatFits(): void {
    try {
      for (let next; (next = this.#unwritten.first);) {
        next.bytes = next.bytes.subarray(writeSync(this.#fd, next.bytes));
        if (next.bytes.length === 0) this.#unwritten.shift();
      }
    } catch (error) {
      // The starter is gone, which the end of its orders is about to tell.
      if (!hasCode(error, 'EAGAIN')) return void this.#unwritten.drain();
      const retry = (): void => ((this.#retry = undefined), this.#writeWhatFits());
      if (!this.#retry) this.#retry = real.setTimeout(retry, RETRY_MS).unref();
    }
  }
}
