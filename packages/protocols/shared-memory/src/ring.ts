import { Wakeup } from './wakeup.ts';

export const RING_BYTES = 256 * 1024;
export const MAX_RING_BYTES = 4 * 1024 * 1024;
const PREFIX_BYTES = 4;

// Indices of the control words. Each has its own cache line, so that a write to one does not take
// another away from the other core.
const WORDS_PER_LINE = 16;
const WRITTEN = 0 * WORDS_PER_LINE;
const READ = 1 * WORDS_PER_LINE;
const CLOSED = 2 * WORDS_PER_LINE;
const DATA_WAKEUP = 3 * WORDS_PER_LINE;
const ROOM_WAKEUP = 4 * WORDS_PER_LINE;
const CONTROL_WORDS = 5 * WORDS_PER_LINE;
const CONTROL_BYTES = CONTROL_WORDS * Int32Array.BYTES_PER_ELEMENT;

/**
 * Frames, each after its length, from one thread to one other. Each end publishes only its own
 * count, after it has copied the bytes, so there is no lock for a terminated thread to leave held.
 * The counts wrap around at 32 bits, and only their difference matters.
 */
export class Ring {
  readonly memory: SharedArrayBuffer;
  /** A power of two. */
  readonly size: number;
  /** Wakes the reader. */
  readonly dataWakeup: Wakeup;
  /** Wakes the writer. */
  readonly roomWakeup: Wakeup;
  readonly #control: Int32Array;
  readonly #bytes: Buffer;
  /** For the writer: whether its reader can take a larger one. */
  #mayGrow = false;
  /** This end's own count: of the bytes written, or of those read. */
  #position = 0;
  /** The frame that the reader is filling. */
  #partial: Buffer | undefined;
  #filled = 0;

  constructor(memory = new SharedArrayBuffer(CONTROL_BYTES + RING_BYTES)) {
    this.memory = memory;
    this.#control = new Int32Array(memory, 0, CONTROL_WORDS);
    this.#bytes = Buffer.from(memory, CONTROL_BYTES);
    this.size = this.#bytes.length;
    this.dataWakeup = new Wakeup(this.#control, DATA_WAKEUP);
    this.roomWakeup = new Wakeup(this.#control, ROOM_WAKEUP);
  }

  /** A ring that holds such a frame whole, or else the largest that is allowed. */
  static sizedFor(length: number, maxBytes: number): Ring {
    const largest = Math.min(maxBytes, MAX_RING_BYTES);
    let size = RING_BYTES;
    while (size < PREFIX_BYTES + length && size < largest) size *= 2;
    const ring = new Ring(new SharedArrayBuffer(CONTROL_BYTES + size));
    ring.#mayGrow = size < largest;
    return ring;
  }

  /** Whether `sizedFor` would give a larger one. */
  isTooSmallFor(length: number): boolean {
    return this.size < PREFIX_BYTES + length && this.#mayGrow;
  }

  get closed(): boolean {
    return Atomics.load(this.#control, CLOSED) !== 0;
  }

  /** For the writer. */
  get room(): number {
    return this.size - ((this.#position - Atomics.load(this.#control, READ)) | 0);
  }

  /** For the reader. */
  get unread(): number {
    return (Atomics.load(this.#control, WRITTEN) - this.#position) | 0;
  }

  /** Starts a frame, whose bytes must follow by `write`. False if the ring is too full. */
  begin(length: number): boolean {
    if (this.room < PREFIX_BYTES) return false;
    for (let i = 0; i < PREFIX_BYTES; i++) this.#bytes[this.#advance(1)] = length >>> (8 * i);
    return true;
  }

  /** Writes as much as fits, and says how much that was. */
  write(bytes: Uint8Array): number {
    const length = Math.min(bytes.length, this.room);
    const start = this.#advance(length);
    const untilEnd = Math.min(length, this.size - start);
    copy(bytes, this.#bytes, start, untilEnd);
    if (untilEnd < length) copy(bytes.subarray(untilEnd), this.#bytes, 0, length - untilEnd);
    Atomics.store(this.#control, WRITTEN, this.#position);
    this.dataWakeup.wakeIfArmed();
    return length;
  }

  /** Reads what has been written so far, and gives each frame that is whole. */
  read(onFrame: (frame: Buffer) => void): void {
    const end = Atomics.load(this.#control, WRITTEN);
    while (this.#position !== end) {
      const frame = (this.#partial ??= Buffer.allocUnsafe(this.#readPrefix()));
      this.#readInto(frame, Math.min(frame.length - this.#filled, (end - this.#position) | 0));
      if (this.#filled < frame.length) return;
      this.#partial = undefined;
      this.#filled = 0;
      onFrame(frame);
    }
  }

  /** Either end may close it, also on behalf of the other. What was written can still be read. */
  close(): void {
    Atomics.store(this.#control, CLOSED, 1);
    this.dataWakeup.wake();
    this.roomWakeup.wake();
  }

  #readPrefix(): number {
    let length = 0;
    for (let i = 0; i < PREFIX_BYTES; i++) length |= this.#bytes[this.#advance(1)]! << (8 * i);
    return length >>> 0;
  }

  #readInto(frame: Buffer, length: number): void {
    const start = this.#advance(length);
    const untilEnd = Math.min(length, this.size - start);
    copy(this.#bytes.subarray(start), frame, this.#filled, untilEnd);
    if (untilEnd < length) copy(this.#bytes, frame, this.#filled + untilEnd, length - untilEnd);
    this.#filled += length;
    Atomics.store(this.#control, READ, this.#position);
    this.roomWakeup.wakeIfArmed();
  }

  /** Moves this end on, and gives the index at which it was. */
  #advance(length: number): number {
    const index = this.#position & (this.size - 1);
    this.#position = (this.#position + length) | 0;
    return index;
  }
}

// With shared memory, `set` and `copy` move one byte at a time unless both ends are aligned alike.
// `fill` is a plain memcpy, which is some thirty times as fast.
function copy(source: Uint8Array, target: Buffer, at: number, length: number): void {
  if (length > 0) target.fill(source, at, at + length);
}
