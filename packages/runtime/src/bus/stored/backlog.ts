import type { Link } from '@ipcm/protocol-base';
import { real } from '../../platform/clock.ts';
import { coalesced } from '../../platform/deferred.ts';
import { holding } from '../../platform/keep-alive.ts';
import { summaryOf, warn } from '../../platform/report.ts';
import { type Bookmark, bookmarkText, readBookmark } from './bookmark.ts';

// Progress within a batch only spares repeats after a crash, so it can wait for company.
const LAZY_SAVE_MS = 25;

/** A stored batch whose entries are being handled. */
export interface OpenBatch {
  readonly id: string;
  readonly receipts: unknown[];
  /** Whether the next holder would run any of it again. If not, its removal is in no hurry. */
  readonly outlives: boolean;
  readonly finished: boolean[];
  /** How many of its first entries are finished. */
  done: number;
}

/** Keeps track of how far a holder has got with its stored mail, and tells the store. */
export class Backlog {
  readonly bookmark: Bookmark;
  readonly #link: Link;
  readonly #open = new Set<OpenBatch>();
  /** Those in which an entry has finished before an earlier one, since the last save. */
  readonly #outOfOrder = new Set<OpenBatch>();
  #spent: unknown[] = [];
  #changed = false;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(link: Link) {
    this.#link = link;
    this.bookmark = readBookmark(link.bookmark);
  }

  open(id: string, receipts: unknown[], size: number, outlives: boolean): OpenBatch {
    const { done, alsoDone } = this.bookmark;
    const finished = new Array<boolean>(size).fill(false).fill(true, 0, done[id] ?? 0);
    const ranges = alsoDone[id] ?? [];
    for (let at = 0; at < ranges.length; at += 2) finished.fill(true, ranges[at], ranges[at + 1]);
    const batch = { id, receipts, outlives, finished, done: 0 };
    this.#open.add(batch);
    this.#advance(batch);
    return batch;
  }

  finish(batch: OpenBatch, index: number): void {
    batch.finished[index] = true;
    if (index > batch.done) this.#outOfOrder.add(batch);
    this.#advance(batch);
    this.#saveSoon();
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
    for (const { id, finished } of this.#outOfOrder) this.bookmark.alsoDone[id] = runsOf(finished);
    this.#outOfOrder.clear();
    const receipts = this.#spent;
    this.#spent = [];
    try {
      await this.#link.ack!(receipts, bookmarkText(this.bookmark));
    } catch (error) {
      this.#spent = receipts.concat(this.#spent);
      throw error;
    }
  });

  #advance(batch: OpenBatch): void {
    while (batch.finished[batch.done]) batch.done++;
    this.bookmark.done[batch.id] = batch.done;
    if (batch.done < batch.finished.length) return;
    this.#open.delete(batch);
    this.#outOfOrder.delete(batch);
    this.#forget(batch.id);
    this.discard(batch.receipts);
    if (batch.outlives) real.setImmediate(this.#saveNow);
  }

  #forget(id: string): void {
    const { bookmark } = this;
    delete bookmark.done[id];
    delete bookmark.alsoDone[id];
    for (const entry in bookmark.tries)
      if (entry.startsWith(`${id}_`)) delete bookmark.tries[entry];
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

/** Where each run of `true` starts and ends. */
function runsOf(flags: boolean[]): number[] {
  return [...flags, false].flatMap((flag, index) =>
    flag === (flags[index - 1] ?? false) ? [] : index,
  );
}
