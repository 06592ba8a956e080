import { IpcmError } from './errors.ts';

const PREFIX_BYTES = 4;

/** A frame as it goes into a byte stream: its length, then its bytes. */
export function prefixed(frame: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(PREFIX_BYTES + frame.length);
  bytes.writeUInt32LE(frame.length, 0);
  bytes.set(frame, PREFIX_BYTES);
  return bytes;
}

/** Cuts a byte stream of `prefixed` frames back into frames, however the stream was split. */
export class FrameReader {
  readonly #maxBytes: number;
  readonly #onFrame: (frame: Buffer) => void;
  readonly #prefix = Buffer.alloc(PREFIX_BYTES);
  /** The prefix or frame that spans chunks and is being filled. */
  #partial: Buffer = this.#prefix;
  #filled = 0;

  constructor(maxBytes: number, onFrame: (frame: Buffer) => void) {
    this.#maxBytes = maxBytes;
    this.#onFrame = onFrame;
  }

  /**
   * Reads a chunk, which must not change afterwards: frames may be views of it. Throws
   * `ERR_IPCM_BAD_FRAME` for a length above the limit, and the stream is then of no more use.
   */
  push(chunk: Buffer): void {
    let offset = 0;
    while (offset < chunk.length) {
      const between = this.#partial === this.#prefix && this.#filled === 0;
      if (between && chunk.length - offset >= PREFIX_BYTES) {
        offset = this.#begin(chunk.readUInt32LE(offset), chunk, offset + PREFIX_BYTES);
        continue;
      }
      const partial = this.#partial;
      const copied = chunk.copy(partial, this.#filled, offset);
      offset += copied;
      this.#filled += copied;
      if (this.#filled < partial.length) return;
      this.#partial = this.#prefix;
      this.#filled = 0;
      if (partial === this.#prefix) offset = this.#begin(partial.readUInt32LE(0), chunk, offset);
      else this.#onFrame(partial);
    }
  }

  /** The rest of a frame that has begun, for a reader that can read into it, and then calls `filled`. */
  get gap(): Buffer | undefined {
    return this.#partial === this.#prefix ? undefined : this.#partial.subarray(this.#filled);
  }

  filled(length: number): void {
    const frame = this.#partial;
    if ((this.#filled += length) < frame.length) return;
    this.#partial = this.#prefix;
    this.#filled = 0;
    this.#onFrame(frame);
  }

  #begin(length: number, chunk: Buffer, start: number): number {
    if (length > this.#maxBytes) {
      throw new IpcmError(
        'ERR_IPCM_BAD_FRAME',
        `A frame claims ${length} bytes, and the limit is ${this.#maxBytes}.`,
      );
    }
    if (start + length > chunk.length) {
      this.#partial = Buffer.allocUnsafe(length);
      return start;
    }
    this.#onFrame(chunk.subarray(start, start + length));
    return start + length;
  }
}
