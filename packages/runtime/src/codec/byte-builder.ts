const BLOCK_BYTES = 16 * 1024;
const SHORT_RUN = 128;
const NO_BLOCK = Buffer.alloc(0);

/** Some bytes of a block. A typed array would say the same, and costs more to make than they do to copy. */
export interface ByteRange {
  readonly block: DataView;
  readonly start: number;
  readonly length: number;
}

export const bytesOf = ({ block, start, length }: ByteRange): Buffer =>
  Buffer.from(block.buffer, block.byteOffset + start, length);

/** Builds runs of bytes, one after another in a block of memory, so that a message allocates none. */
export class ByteBuilder {
  protected bytes: Buffer = NO_BLOCK;
  #memory = NO_BLOCK.buffer as ArrayBufferLike;
  protected view = new DataView(this.#memory);
  /** What lies before this has been taken, and is never written again. */
  protected start = 0;
  protected end = 0;
  readonly #keptBytes: number;

  /** A block that has grown past `keptBytes` is let go once its bytes are taken. */
  constructor(keptBytes = 512 * 1024) {
    this.#keptBytes = keptBytes;
  }

  get length(): number {
    return this.end - this.start;
  }

  /** Drops all that comes after so many bytes. */
  truncate(length: number): void {
    this.end = this.start + length;
    if (length === 0 && this.bytes.length > this.#keptBytes) this.#changeBlock(NO_BLOCK);
  }

  /** Gives the bytes as a view of the block, and starts again. */
  takeBytes(): Uint8Array {
    return this.giveAway(new Uint8Array(this.#memory, this.start, this.length));
  }

  /** The same, at twice the price. */
  takeBuffer(): Buffer {
    return this.giveAway(this.bytes.subarray(this.start, this.end));
  }

  /** Copies the bytes to the end of another builder, and starts again in their place. */
  moveTo(other: ByteBuilder): void {
    if (this.length > 0) other.copy(new Uint8Array(this.#memory, this.start, this.length));
    this.truncate(0);
  }

  mark(code: number): void {
    const at = this.reserve(1);
    this.bytes[at] = code;
    this.end = at + 1;
  }

  copy(bytes: Uint8Array): void {
    const at = this.reserve(bytes.length);
    this.bytes.set(bytes, at);
    this.end = at + bytes.length;
  }

  copyRun(run: ByteRange): void {
    const { block, start, length } = run;
    if (length > SHORT_RUN) return this.copy(bytesOf(run));
    const at = this.reserve(length);
    const { view } = this;
    let done = 0;
    for (; done + 4 <= length; done += 4)
      view.setInt32(at + done, block.getInt32(start + done, true), true);
    for (; done < length; done++) view.setUint8(at + done, block.getUint8(start + done));
    this.end = at + length;
  }

  /** Gives the index from which there is room for so many bytes. It may change the block. */
  protected reserve(count: number): number {
    if (this.end + count > this.bytes.length) this.#grow(count);
    return this.end;
  }

  protected giveAway<View>(view: View): View {
    this.start = this.end;
    this.truncate(0);
    return view;
  }

  #grow(count: number): void {
    const { length } = this;
    this.#changeBlock(Buffer.allocUnsafeSlow(length + count + Math.max(BLOCK_BYTES, length)));
  }

  #changeBlock(block: Buffer): void {
    this.end = this.bytes.copy(block, 0, this.start, this.end);
    this.start = 0;
    this.bytes = block;
    this.view = new DataView((this.#memory = block.buffer));
  }
}
