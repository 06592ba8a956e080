import type { Link } from '@ipcm/protocol-base';
import type { Encoded } from '../../codec/codec.ts';
import { real } from '../../platform/clock.ts';
import { deferred, type Deferred } from '../../platform/deferred.ts';
import { holding } from '../../platform/keep-alive.ts';
import { Queue } from '../../platform/queue.ts';
import { entryText, STREAM } from './entries.ts';
import { batchId, packBatch, piecesOf } from './frames.ts';

// A batch goes out early, so that the receiver can start on it while we
// fill the next. It is larger where each frame costs a commit. While a send is under way there is no
// hurry, and a slow store gains from the last pair.
const EAGER = { count: 64, bytes: 64 * 1024 };
const DURABLE = { count: 128, bytes: 64 * 1024 };
const PATIENT = { count: 1024, bytes: 256 * 1024 };

/** Learns whether the bus has taken an entry. */
export interface WriteListener {
  written(error?: unknown): void;
}

/** What the outboxes of one endpoint share. */
export interface Origin {
  readonly connection: { readonly link: Link };
  readonly instance: string;
  readonly headerStart: string;
  readonly maxFrameBytes: number;
  readonly isDurable: boolean;
  sequence: number;
}

interface Sealed {
  readonly batch: Buffer;
  readonly frames: Iterator<Buffer> | undefined;
  readonly receipts: WriteListener[];
  readonly count: number;
  readonly work: number;
}

/**
 * Collects the entries for one address, and sends them as one frame at the end of the tick. One write
 * for many calls is most of what makes a call cheaper than Node's own IPC.
 */
export class Outbox {
  readonly #origin: Origin;
  readonly #address: string;
  readonly #sealed = new Queue<Sealed>();
  #text = '';
  #blobs: Uint8Array[] = [];
  #receipts: WriteListener[] = [];
  #count = 0;
  #work = 0;
  #bytes = 0;
  #target = '';
  #scheduled = false;
  #sending = false;
  #emptied: Deferred<void> | undefined;
  /** The entries that the bus has not taken yet, and the bytes of those that are sealed. */
  unsent = 0;
  unsentBytes = 0;
  /** Those of the entries that are work. Events have a limit of their own. */
  unsentWork = 0;

  constructor(origin: Origin, address: string) {
    this.#origin = origin;
    this.#address = address;
  }

  /** `target` is the instance that the entry is meant for, or '' for whoever holds the address. */
  add(
    target: string,
    kind: number,
    payload: Encoded,
    fields: string,
    receipt?: WriteListener,
  ): void {
    if (target !== this.#target && target !== '') {
      if (this.#target !== '') this.#seal();
      this.#target = target;
    }
    const text = entryText(kind, payload, fields);
    this.#text += text;
    this.#bytes += text.length;
    this.#count++;
    this.unsent++;
    if (kind <= STREAM) {
      this.#work++;
      this.unsentWork++;
    }
    if (receipt) this.#receipts.push(receipt);
    const blobs = typeof payload === 'string' ? undefined : payload.blobs;
    if (blobs) for (const blob of blobs) this.#bytes += blob.length;
    const limit = this.#sending ? PATIENT : this.#origin.isDurable ? DURABLE : EAGER;
    const full = this.#count >= limit.count || this.#bytes >= limit.bytes;
    // Blobs are views of the caller's memory. Sealing copies them; if they have to wait, we must.
    if (blobs) for (const blob of blobs) this.#blobs.push(full ? blob : Buffer.from(blob));
    if (full) {
      this.#seal();
      this.flush();
    } else if (!this.#scheduled) {
      this.#scheduled = true;
      real.nextTick(this.#onTickEnd);
    }
  }

  flush(): void {
    if (this.#sending) return;
    this.#sending = true;
    this.#sendAll();
  }

  /** Resolves once the bus has taken, or refused, every entry. */
  async emptied(): Promise<void> {
    this.flush();
    if (this.unsent > 0) await (this.#emptied ??= deferred()).promise;
  }

  /** The batches that the bus has not taken, for a sender that is about to die. */
  leftovers(): Buffer[] {
    this.#seal();
    return this.#sealed.drain().map((sealed) => sealed.batch);
  }

  readonly #onTickEnd = (): void => {
    this.#scheduled = false;
    this.flush();
  };

  #seal(): void {
    if (this.#count === 0) return;
    const origin = this.#origin;
    const sequence = ++origin.sequence;
    const batch = packBatch(origin.headerStart, sequence, this.#target, this.#text, this.#blobs);
    const frames =
      batch.length > origin.maxFrameBytes
        ? piecesOf(batch, batchId(origin.instance, sequence), origin.maxFrameBytes)
        : undefined;
    this.#sealed.push({
      batch,
      frames,
      receipts: this.#receipts,
      count: this.#count,
      work: this.#work,
    });
    this.unsentBytes += batch.length;
    this.#text = '';
    this.#count = this.#work = this.#bytes = 0;
    this.#receipts = [];
    if (this.#blobs.length > 0) this.#blobs = [];
  }

  #sendAll(): void {
    for (;;) {
      if (this.#sealed.size === 0) this.#seal();
      const sealed = this.#sealed.first;
      if (!sealed) break;
      const frame: Buffer | undefined = sealed.frames ? sealed.frames.next().value : sealed.batch;
      try {
        const sending = frame && this.#origin.connection.link.send(this.#address, frame);
        if (sending) return this.#resumeAfter(sending, sealed);
        if (!frame || !sealed.frames) this.#finish(sealed);
      } catch (error) {
        this.#finish(sealed, error);
      }
    }
    this.#sending = false;
    this.#emptied?.resolve();
    this.#emptied = undefined;
  }

  #resumeAfter(sending: Promise<void>, sealed: Sealed): void {
    void holding(sending)
      .then(
        () => sealed.frames || this.#finish(sealed),
        (error) => this.#finish(sealed, error),
      )
      .then(() => this.#sendAll());
  }

  #finish(sealed: Sealed, error?: unknown): void {
    this.#sealed.shift();
    this.unsent -= sealed.count;
    this.unsentWork -= sealed.work;
    this.unsentBytes -= sealed.batch.length;
    for (const receipt of sealed.receipts) receipt.written(error);
  }
}
