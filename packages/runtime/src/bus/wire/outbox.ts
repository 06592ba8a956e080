import type { Link } from '@ipcm/protocol-base';
import type { Packing, Payload } from '../../codec/codec.ts';
import { real } from '../../platform/clock.ts';
import { deferred, type Deferred } from '../../platform/deferred.ts';
import { holding } from '../../platform/keep-alive.ts';
import { Queue } from '../../platform/queue.ts';
import { BatchBuilder } from './batch-builder.ts';
import { type Fields, STREAM, type WorkKind } from './entries.ts';
import { batchId, piecesOf } from './frames.ts';

// A batch goes out early, so that the receiver can start on it while we
// fill the next. It is larger where each frame costs a commit. While a send is under way there is no
// hurry, and a slow store gains from the last pair.
const EAGER = { count: 64, bytes: 64 * 1024 };
export const DURABLE_BATCH = { count: 128, bytes: 64 * 1024 };
const PATIENT = { count: 1024, bytes: 256 * 1024 };

/** Learns whether the bus has taken an entry. */
export interface WriteListener {
  written(error?: unknown): void;
}

/** A piece of work, but for its session and weight. */
export interface WorkToSend {
  readonly kind: WorkKind;
  readonly payload: Payload;
  readonly fields: Fields;
}

/** What the outboxes of one endpoint share. */
export interface Origin {
  readonly connection: { readonly link: Link };
  readonly instance: string;
  readonly batchStart: Uint8Array;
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
  readonly #batch: BatchBuilder;
  #sequence = 0;
  #receipts: WriteListener[] = [];
  #count = 0;
  #work = 0;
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
    this.#batch = new BatchBuilder(origin.batchStart);
  }

  /** How the next entry would travel, to a peer that reads packed values. */
  get packing(): Packing {
    return this.#count > 0 ? 'batched' : 'alone';
  }

  /** `target` is the instance that the entry is meant for, or '' for whoever holds the address. */
  add(
    target: string,
    kind: number,
    payload: Payload,
    fields: Fields,
    receipt?: WriteListener,
  ): void {
    this.#begin(target, kind, payload);
    this.#end(kind, payload, fields, receipt);
  }

  addWork(
    target: string,
    { kind, payload, fields }: WorkToSend,
    session: number,
    weight: number,
    receipt: WriteListener,
  ): void {
    this.#begin(target, kind, payload);
    this.#batch.field(session);
    this.#batch.field(weight);
    this.#end(kind, payload, fields, receipt);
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

  #begin(target: string, kind: number, payload: Payload): void {
    if (target !== this.#target && target !== '') {
      this.#seal();
      this.#target = target;
    }
    if (this.#count === 0)
      this.#batch.open((this.#sequence = ++this.#origin.sequence), this.#target);
    this.#batch.begin(kind, payload);
  }

  #end(kind: number, payload: Payload, fields: Fields, receipt: WriteListener | undefined): void {
    const batch = this.#batch;
    batch.end(payload, fields);
    this.#count++;
    this.unsent++;
    if (kind <= STREAM) {
      this.#work++;
      this.unsentWork++;
    }
    if (receipt) this.#receipts.push(receipt);
    const limit = this.#sending ? PATIENT : this.#origin.isDurable ? DURABLE_BATCH : EAGER;
    if (this.#count >= limit.count || batch.size >= limit.bytes) {
      this.#seal();
      return this.flush();
    }
    // Blobs are views of the caller's memory. Sealing copies them; if they have to wait, we must.
    batch.copyBlobsOf(payload);
    if (this.#scheduled) return;
    this.#scheduled = true;
    real.nextTick(this.#onTickEnd);
  }

  #seal(): void {
    if (this.#count === 0) return;
    const origin = this.#origin;
    const batch = this.#batch.close();
    const frames =
      batch.length > origin.maxFrameBytes
        ? piecesOf(batch, batchId(origin.instance, this.#sequence), origin.maxFrameBytes)
        : undefined;
    this.#sealed.push({
      batch,
      frames,
      receipts: this.#receipts,
      count: this.#count,
      work: this.#work,
    });
    this.unsentBytes += batch.length;
    this.#count = this.#work = 0;
    this.#receipts = [];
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
