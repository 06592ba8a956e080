import { StreamNearlyFull } from './failures.ts';

const USABLE_SHARE = 7 / 8;
// What one link may write before it looks again, so that 32 at once stay within the rest.
const UNCHECKED_SHARE = 1 / 256;
const MAX_UNCHECKED_BYTES = 4 * 1024 * 1024;

/** About what the server adds to a message. */
export const OVERHEAD_BYTES = 200;

export interface Usage {
  readonly bytes: number;
  readonly maxBytes: number;
}

/**
 * Keeps mail and large notes away from a stream's limit. NATS 2.9 takes a message whose payload just
 * fits though its overhead does not, and then drops the oldest, even under `discard: new`.
 */
export class Headroom {
  readonly #usage: () => Promise<Usage>;
  #allowed = 0;

  constructor(usage: () => Promise<Usage>) {
    this.#usage = usage;
  }

  /** Throws if so many more bytes would come near the limit. */
  async claim(payloadBytes: number): Promise<void> {
    const size = payloadBytes + OVERHEAD_BYTES;
    if ((this.#allowed -= size) >= 0) return;
    const { bytes, maxBytes } = await this.#usage();
    const room = maxBytes * USABLE_SHARE - bytes - size;
    if (room < 0) throw new StreamNearlyFull();
    this.#allowed = Math.min(room, maxBytes * UNCHECKED_SHARE, MAX_UNCHECKED_BYTES);
  }
}
