import { isPlain, type Payload } from '../../codec/codec.ts';
import { CLOSE_ARRAY, COMMA, JsonBuilder, OPEN_ARRAY } from '../../codec/json-builder.ts';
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

  constructor(start: Uint8Array) {
    this.#start = start;
  }

  get size(): number {
    return this.#length + this.#blobBytes;
  }

  open(sequence: number, target: string): void {
    const out = this.#out;
    out.truncate(0);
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
    out.truncate(this.#length);
    out.mark(COMMA);
    out.mark(OPEN_ARRAY);
    out.number(kind);
    out.mark(COMMA);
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
    this.#length = this.#out.length;
    if (isPlain(payload)) return;
    for (const blob of payload.blobs) {
      this.#blobs.push(blob);
      this.#blobBytes += blob.length;
    }
  }

  /** Makes the last blobs independent of the memory that they were views of. */
  copyBlobs(count: number): void {
    const blobs = this.#blobs;
    for (let index = blobs.length - count; index < blobs.length; index++)
      blobs[index] = Buffer.from(blobs[index]!);
  }

  close(): Buffer {
    expectBlocksOf(this.size);
    this.#out.truncate(this.#length);
    this.#out.mark(CLOSE_ARRAY);
    const text = this.#out.takeBuffer();
    text.writeUInt32LE(text.length - BATCH_HEAD, 2);
    if (this.#blobs.length === 0) return text;
    const batch = Buffer.concat([text, ...this.#blobs]);
    this.#blobs = [];
    this.#blobBytes = 0;
    return batch;
  }
}
