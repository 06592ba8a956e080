import { Bell } from './bell.ts';

export const RING_BYTES = 256 * 1024;
const MASK = RING_BYTES - 1;
const PREFIX_BYTES = 4;

// Indices of the control words. Each has its own cache line, so that a write to one does not take
// another away from the other core.
const WORDS_PER_LINE = 16;
const WRITTEN = 0 * WORDS_PER_LINE;
const READ = 1 * WORDS_PER_LINE;
const CLOSED = 2 * WORDS_PER_LINE;
const DATA_BELL = 3 * WORDS_PER_LINE;
const ROOM_BELL = 4 * WORDS_PER_LINE;
const CONTROL_WORDS = 5 * WORDS_PER_LINE;
const CONTROL_BYTES = CONTROL_WORDS * Int32Array.BYTES_PER_ELEMENT;

/**
 * A stream of bytes from one thread to one other. Each end moves only its own count, after it has
 * copied the bytes, so there is no lock for a terminated thread to leave held. The counts wrap
 * around at 32 bits, and only their difference matters.
 */
export class Ring {
  readonly memory: SharedArrayBuffer;
  /** Wakes the reader. */
  readonly dataBell: Bell;
  /** Wakes the writer. */
  readonly roomBell: Bell;
  readonly #control: Int32Array;
  readonly #bytes: Buffer;
  /** This end's own count: of the bytes written, or of those read. */
  #position = 0;

  constructor(memory = new SharedArrayBuffer(CONTROL_BYTES + RING_BYTES)) {
    this.memory = memory;
    this.#control = new Int32Array(memory, 0, CONTROL_WORDS);
    this.#bytes = Buffer.from(memory, CONTROL_BYTES);
    this.dataBell = new Bell(this.#control, DATA_BELL);
    this.roomBell = new Bell(this.#control, ROOM_BELL);
  }

  get closed(): boolean {
    return Atomics.load(this.#control, CLOSED) !== 0;
  }

  /** For the writer. */
  get room(): number {
    return RING_BYTES - ((this.#position - Atomics.load(this.#control, READ)) | 0);
  }

  /** For the reader. */
  get unread(): number {
    return (Atomics.load(this.#control, WRITTEN) - this.#position) | 0;
  }

  /** Writes what `prefixed(frame)` would give, without making it, or nothing if it does not fit. */
  tryWriteFrame(frame: Uint8Array): boolean {
    const { length } = frame;
    if (PREFIX_BYTES + length > this.room) return false;
    for (let i = 0; i < PREFIX_BYTES; i++) {
      this.#bytes[(this.#position + i) & MASK] = length >>> (8 * i);
    }
    this.#position += PREFIX_BYTES;
    this.write(frame);
    return true;
  }

  /** The bytes must fit in `room`. */
  write(bytes: Uint8Array): void {
    const start = this.#position & MASK;
    const untilEnd = RING_BYTES - start;
    if (bytes.length <= untilEnd) copy(bytes, this.#bytes, start);
    else {
      copy(bytes.subarray(0, untilEnd), this.#bytes, start);
      copy(bytes.subarray(untilEnd), this.#bytes, 0);
    }
    this.#position = (this.#position + bytes.length) | 0;
    Atomics.store(this.#control, WRITTEN, this.#position);
    this.dataBell.ringIfArmed();
  }

  /** A copy of all that is unread, if anything is. */
  read(): Buffer | undefined {
    const length = this.unread;
    if (length === 0) return undefined;
    const chunk = Buffer.allocUnsafe(length);
    const start = this.#position & MASK;
    const untilEnd = RING_BYTES - start;
    copy(this.#bytes.subarray(start, start + length), chunk, 0);
    if (length > untilEnd) copy(this.#bytes.subarray(0, length - untilEnd), chunk, untilEnd);
    this.#position = (this.#position + length) | 0;
    Atomics.store(this.#control, READ, this.#position);
    this.roomBell.ringIfArmed();
    return chunk;
  }

  /** Either end may close it, also on behalf of the other. What was written can still be read. */
  close(): void {
    Atomics.store(this.#control, CLOSED, 1);
    this.dataBell.ring();
    this.roomBell.ring();
  }
}

// With shared memory, `set` and `copy` move one byte at a time unless both ends are aligned alike.
// `fill` is a plain memcpy, which is some thirty times as fast.
function copy(source: Uint8Array, target: Buffer, at: number): void {
  target.fill(source, at, at + source.length);
}
