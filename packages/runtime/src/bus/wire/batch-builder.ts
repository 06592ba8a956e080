import { isPlain, type Json, type Payload, type Rich } from '../../codec/codec.ts';
import { CLOSE_ARRAY, COMMA, JsonBuilder, OPEN_ARRAY } from '../../codec/json-builder.ts';
import { expectBlocksOf } from '../../platform/allocator.ts';
import type { Fields } from './entries.ts';
import { BATCH, BATCH_HEAD, type Sender, VERSION } from './frames.ts';

/** The start of every batch from this sender, made once. */
export function batchStart({ instance, name, at }: Sender): Uint8Array {
  const head = Buffer.alloc(BATCH_HEAD);
  head[0] = VERSION;
  head[1] = BATCH;
  const header = `[${JSON.stringify([instance, name, at]).slice(0, -1)},`;
  return Buffer.concat([head, Buffer.from(header)]);
}

/** Writes batches in the form that `frames.ts` describes, an entry at a time. */
export class BatchBuilder {
  readonly #out = new JsonBuilder();
  readonly #start: Uint8Array;
  #blobs: Uint8Array[] = [];
  #blobBytes = 0;

  constructor(start: Uint8Array) {
    this.#start = start;
  }

  get size(): number {
    return this.#out.length + this.#blobBytes;
  }

  open(sequence: number, target: string): void {
    const out = this.#out;
    out.append(this.#start);
    out.number(sequence);
    out.mark(COMMA);
    out.string(target);
    out.mark(CLOSE_ARRAY);
  }

  /** Begins an entry, whose fields follow. Its blobs must not change until `close` or `copyBlobs`. */
  begin(kind: number, payload: Payload): void {
    const out = this.#out;
    out.mark(COMMA);
    out.mark(OPEN_ARRAY);
    out.number(kind);
    out.mark(COMMA);
    if (!isPlain(payload)) return this.#rich(payload);
    out.append(payload);
    this.field(0);
  }

  field(field: number | string): void {
    this.#out.mark(COMMA);
    if (typeof field === 'number') this.#out.number(field);
    else this.#out.append(field);
  }

  /** Ends an entry with these fields. */
  end(fields: Fields): void {
    for (let index = 0; index < fields.length; index++) this.field(fields[index]!);
    this.#out.mark(CLOSE_ARRAY);
  }

  /** Makes the last blobs independent of the memory that they were views of. */
  copyBlobs(count: number): void {
    const blobs = this.#blobs;
    for (let index = blobs.length - count; index < blobs.length; index++)
      blobs[index] = Buffer.from(blobs[index]!);
  }

  close(): Buffer {
    const { size } = this;
    this.#out.mark(CLOSE_ARRAY);
    const text = this.#out.takeBuffer();
    text.writeUInt32LE(text.length - BATCH_HEAD, 2);
    expectBlocksOf(size);
    if (this.#blobs.length === 0) return text;
    const batch = Buffer.concat([text, ...this.#blobs]);
    this.#blobs = [];
    this.#blobBytes = 0;
    return batch;
  }

  #rich({ text, blobs }: Rich<Json>): void {
    this.#out.append(text);
    this.field(blobs.length === 0 ? '[]' : `[${blobs.map((blob) => blob.length).join()}]`);
    for (const blob of blobs) {
      this.#blobs.push(blob);
      this.#blobBytes += blob.length;
    }
  }
}
