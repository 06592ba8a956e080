import { type Link, newerFormat } from '@ipcm/protocol-base';
import { real } from '../../platform/clock.ts';
import { coalesced } from '../../platform/deferred.ts';
import { holding } from '../../platform/keep-alive.ts';
import { summaryOf, warn } from '../../platform/report.ts';

const BOOKMARK_VERSION = 1;
// Progress within a batch only spares repeats after a crash, so it can wait for company.
const LAZY_SAVE_MS = 25;

/** What one holder of a mailbox leaves for the next. */
export interface Bookmark {
  version: number;
  /** For each batch that was begun and not acknowledged: how many of its first entries are done. */
  done: Record<string, number>;
  /** Those of them whose other entries may have been running when the holder ended. */
  suspects: string[];
  /** The entry that was being retried alone, and the count of its tries with that one. */
  trying?: { id: string; tries: number };
  /** A dead letter has taken the blame for the crash that made the suspects. */
  blamed?: boolean;
  error?: string;
  /** Set by a client that has suspended itself; null stands for no expiry. */
  suspendedFor?: number | null;
}

function readBookmark(text: string | undefined): Bookmark {
  const bookmark: Bookmark = {
    version: BOOKMARK_VERSION,
    done: {},
    suspects: [],
    ...(text && JSON.parse(text)),
  };
  if (bookmark.version > BOOKMARK_VERSION)
    throw newerFormat('This mailbox', bookmark.version, BOOKMARK_VERSION);
  return bookmark;
}

/** A stored batch whose entries are being handled. */
export class OpenBatch {
  readonly id: string;
  readonly receipts: unknown[];
  readonly finished: boolean[];
  done: number;

  constructor(id: string, receipts: unknown[], size: number, done: number) {
    this.id = id;
    this.receipts = receipts;
    this.finished = new Array(size).fill(false);
    this.done = done;
  }
}

/** Keeps track of how far a holder has got with its stored mail, and tells the store. */
export class Backlog {
  readonly bookmark: Bookmark;
  readonly #link: Link;
  readonly #open = new Set<OpenBatch>();
  #spent: unknown[] = [];
  #changed = false;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;
  /** The count of entries that were handed out and are not finished. */
  unfinished = 0;

  constructor(link: Link) {
    this.#link = link;
    this.bookmark = readBookmark(link.bookmark);
  }

  get openBatches(): number {
    return this.#open.size;
  }

  open(id: string, receipts: unknown[], size: number): OpenBatch {
    const batch = new OpenBatch(id, receipts, size, (this.bookmark.done[id] ??= 0));
    this.#open.add(batch);
    this.unfinished += size - batch.done;
    this.#closeIfDone(batch);
    return batch;
  }

  finish(batch: OpenBatch, index: number): void {
    if (batch.finished[index]) return;
    batch.finished[index] = true;
    this.unfinished--;
    while (batch.finished[batch.done]) batch.done++;
    this.bookmark.done[batch.id] = batch.done;
    if (!this.#closeIfDone(batch)) this.#saveSoon();
  }

  /** Acknowledges frames that need no handling. */
  discard(receipts: unknown[]): void {
    for (const receipt of receipts) this.#spent.push(receipt);
    if (receipts.length > 0) this.#saveSoon();
  }

  /** Forgets the batches that an earlier holder had begun and that the store no longer has. */
  prune(): void {
    const open = new Set([...this.#open].map((batch) => batch.id));
    for (const id of Object.keys(this.bookmark.done)) if (!open.has(id)) this.#forget(id);
  }

  /** Resolves once the store has the bookmark as it is now. */
  save(): Promise<void> {
    this.#changed = true;
    return holding(this.#write());
  }

  /** Acknowledges no more. Only mail that is kept needs a last save. */
  async close(kept: boolean): Promise<void> {
    real.clearTimeout(this.#timer);
    this.#closed = true;
    this.#changed = kept;
    await this.#write();
  }

  readonly #write = coalesced(async () => {
    if (!this.#changed) return;
    this.#changed = false;
    const receipts = this.#spent;
    this.#spent = [];
    try {
      await this.#link.ack!(receipts, JSON.stringify(this.bookmark));
    } catch (error) {
      this.#spent = receipts.concat(this.#spent);
      throw error;
    }
  });

  #closeIfDone(batch: OpenBatch): boolean {
    if (batch.done < batch.finished.length) return false;
    this.#open.delete(batch);
    this.#forget(batch.id);
    this.discard(batch.receipts);
    real.setImmediate(this.#saveNow);
    return true;
  }

  #forget(id: string): void {
    const { bookmark } = this;
    delete bookmark.done[id];
    if (bookmark.suspects.includes(id))
      bookmark.suspects = bookmark.suspects.filter((other) => other !== id);
  }

  #saveSoon(): void {
    this.#changed = true;
    this.#timer ??= real.setTimeout(this.#saveNow, LAZY_SAVE_MS).unref();
  }

  readonly #saveNow = (): void => {
    real.clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#closed) return;
    holding(this.#write()).catch((error) =>
      warn(`Could not acknowledge mail: ${summaryOf(error)}`),
    );
  };
}
