import { badFrame, type Batch, type Piece, unpack } from './frames.ts';

const REMEMBERED_SENDERS = 10_000;

interface Partial {
  readonly id: string;
  readonly bytes: Buffer;
  readonly receipts: unknown[];
  filled: number;
}

/** Turns the frames of one link into whole batches, each once. */
export class Assembler {
  readonly #maxBatchBytes: number;
  readonly #discard: (receipts: unknown[]) => void;
  /** By the instance that is sending it. */
  readonly #partials = new Map<string, Partial>();
  readonly #lastSequence: Map<string, number> | undefined;
  /** The receipts of the frames that made up the last batch. */
  receipts: unknown[] = [];

  /** `discard` is given the receipts of frames that will never be part of a batch. */
  constructor(maxMessageBytes: number, mayRepeat: boolean, discard: (receipts: unknown[]) => void) {
    // A batch is sealed once it is full, so it holds one message at the limit and little else.
    this.#maxBatchBytes = maxMessageBytes * 1.25 + 2 ** 20;
    this.#lastSequence = mayRepeat ? new Map() : undefined;
    this.#discard = discard;
  }

  /** The instances whose batches are not whole yet. */
  get unfinished(): string[] {
    return [...this.#partials.keys()];
  }

  /** Gives the batch that this frame completes. Throws for a frame that makes no sense. */
  add(frame: Uint8Array, receipt?: unknown): Batch | undefined {
    this.#checkSize(frame.length);
    const part = unpack(frame);
    if ('offset' in part) return this.#addPiece(part, receipt);
    if (receipt !== undefined) this.receipts = [receipt];
    return this.#unlessRepeated(part);
  }

  /** Drops what a sender had left unfinished. */
  forget(instance: string): void {
    this.#discard(this.#partials.get(instance)?.receipts ?? []);
    this.#partials.delete(instance);
  }

  #addPiece({ id, offset, total, bytes }: Piece, receipt: unknown): Batch | undefined {
    const instance = id.slice(0, id.lastIndexOf('_'));
    let partial = this.#partials.get(instance);
    if (offset === 0 && partial?.id !== id) {
      this.#checkSize(total);
      this.forget(instance);
      partial = { id, bytes: Buffer.allocUnsafe(total), receipts: [], filled: 0 };
      this.#partials.set(instance, partial);
    }
    // A repeat, or the tail of a batch whose start went to an earlier holder of the address.
    if (partial?.id !== id || offset !== partial.filled) return void this.#discard([receipt]);
    partial.receipts.push(receipt);
    partial.filled += bytes.copy(partial.bytes, offset);
    if (partial.filled < partial.bytes.length) return undefined;
    this.#partials.delete(instance);
    this.receipts = partial.receipts;
    const batch = unpack(partial.bytes);
    if ('offset' in batch) throw badFrame('its pieces make a piece');
    return this.#unlessRepeated(batch);
  }

  #unlessRepeated(batch: Batch): Batch | undefined {
    const seen = this.#lastSequence;
    if (!seen) return batch;
    const { instance } = batch.sender;
    if (batch.sequence <= (seen.get(instance) ?? 0)) return void this.#discard(this.receipts);
    seen.delete(instance);
    seen.set(instance, batch.sequence);
    if (seen.size > REMEMBERED_SENDERS) seen.delete(seen.keys().next().value!);
    return batch;
  }

  #checkSize(bytes: number): void {
    if (bytes > this.#maxBatchBytes)
      throw badFrame(`at ${bytes} bytes it is larger than this bus allows`);
  }
}
