import { ByteBuilder } from '../../codec/byte-builder.ts';
import { isPacked, isPlain, type Payload } from '../../codec/codec.ts';
import { CLOSE_ARRAY, COMMA, JsonBuilder, OPEN_ARRAY } from '../../codec/json-builder.ts';
import type { Packed } from '../../codec/packed/format.ts';
import type { Shape } from '../../codec/packed/shapes.ts';
import { expectBlocksOf } from '../../platform/allocator.ts';
import type { Fields } from './entries.ts';
import { BATCH, BATCH_HEAD, type Sender, VERSION } from './frames.ts';

// There is a builder for each peer, also while that is idle.
const KEPT_BYTES = 32 * 1024;

/** The start of every batch from this sender, made once. */
export function batchStart({ instance, name, at }: Sender): Uint8Array {
  const head = Buffer.alloc(BATCH_HEAD);
  head[0] = VERSION;
  head[1] = BATCH;
  const header = `[${JSON.stringify([instance, name, at]).slice(0, -1)},`;
  return Buffer.concat([head, Buffer.from(header)]);
}

/**
 * Writes batches in the form that `frames.ts` describes, an entry at a time. An entry that was begun and
 * not ended, as when the stack or the memory ran out, is dropped, and costs the others nothing.
 */
export class BatchBuilder {
  readonly #out = new JsonBuilder(KEPT_BYTES);
  readonly #start: Uint8Array;
  /** The length of the text up to the last whole entry. */
  #length = 0;
  #blobs: Uint8Array[] = [];
  #blobBytes = 0;
  /** The packed values since the last blob. */
  readonly #packed = new ByteBuilder(KEPT_BYTES);
  /** What each id means so far in this batch. */
  #shapes: Map<number, Shape> | undefined;

  constructor(start: Uint8Array) {
    this.#start = start;
  }

  get size(): number {
    return this.#length + this.#blobBytes;
  }

  open(sequence: number, target: string): void {
    const out = this.#out;
    out.truncate(0);
    this.#shapes = undefined;
    out.append(this.#start);
    out.number(sequence);
    out.mark(COMMA);
    out.string(target);
    out.mark(CLOSE_ARRAY);
    this.#length = out.length;
  }

  /** Begins an entry, whose fields follow. */
  begin(kind: number, payload: Payload): void {
    const out = this.#out;
    // The entry that was cut short may have defined some.
    if (out.length > this.#length) this.#shapes = undefined;
    out.truncate(this.#length);
    out.mark(COMMA);
    out.mark(OPEN_ARRAY);
    out.number(kind);
    out.mark(COMMA);
    if (isPacked(payload)) return this.#describe(payload);
    const plain = isPlain(payload);
    out.append(plain ? payload : payload.text);
    this.field(plain ? 0 : `[${payload.blobs.map((blob) => blob.length).join()}]`);
  }

  field(field: number | string): void {
    this.#out.mark(COMMA);
    if (typeof field === 'number') this.#out.number(field);
    else this.#out.append(field);
  }

  /** Ends an entry. Its blobs are not copied until `close`, and must not change before. */
  end(payload: Payload, fields: Fields): void {
    for (let index = 0; index < fields.length; index++) this.field(fields[index]!);
    this.#out.mark(CLOSE_ARRAY);
    if (isPacked(payload)) {
      this.#packed.copyRun(payload);
      this.#blobBytes += payload.length;
    } else if (!isPlain(payload)) this.#attach(payload.blobs);
    this.#length = this.#out.length;
  }

  /** Makes the blobs of the last entry independent of the memory that they were views of. */
  copyBlobsOf(payload: Payload): void {
    if (isPacked(payload) || isPlain(payload)) return;
    const blobs = this.#blobs;
    for (let index = blobs.length - payload.blobs.length; index < blobs.length; index++)
      blobs[index] = Buffer.from(blobs[index]!);
  }

  close(): Buffer {
    expectBlocksOf(this.size);
    const out = this.#out;
    out.truncate(this.#length);
    out.mark(CLOSE_ARRAY);
    const textBytes = out.length - BATCH_HEAD;
    if (this.#blobs.length === 0) this.#packed.moveTo(out);
    let batch = out.takeBuffer();
    batch.writeUInt32LE(textBytes, 2);
    this.#blobBytes = 0;
    if (this.#blobs.length === 0) return batch;
    batch = Buffer.concat([batch, ...this.#blobs, this.#packed.takeBytes()]);
    this.#blobs = [];
    return batch;
  }

  #attach(blobs: readonly Uint8Array[]): void {
    if (blobs.length > 0 && this.#packed.length > 0) this.#blobs.push(this.#packed.takeBytes());
    for (const blob of blobs) {
      this.#blobs.push(blob);
      this.#blobBytes += blob.length;
    }
  }

  #describe({ length, shapes }: Packed): void {
    const out = this.#out;
    let before = OPEN_ARRAY;
    for (const shape of shapes) {
      if (this.#shapes?.get(shape.id) === shape) continue;
      out.mark(before);
      out.append(shape.json);
      (this.#shapes ??= new Map()).set(shape.id, shape);
      before = COMMA;
    }
    if (before === COMMA) out.mark(CLOSE_ARRAY);
    else out.number(0);
    this.field(length);
  }
}
