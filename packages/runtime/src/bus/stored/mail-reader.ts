import { pause } from '../../platform/clock.ts';
import { deferred } from '../../platform/deferred.ts';
import { printable, warn } from '../../platform/report.ts';
import type { Connection, Reader } from '../connection.ts';
import { type Entry, isWork, originOf, outlivesReceiver, type Work } from '../wire/entries.ts';
import { type Batch, batchId } from '../wire/frames.ts';
import type { Backlog, OpenBatch } from './backlog.ts';
import type { Tries } from './bookmark.ts';
import { keepLetter } from './letter-keeper.ts';

// How much stored mail waits in memory at once. The first also bounds the size of the bookmark.
const MAX_BATCHES = 128;
const MAX_ENTRIES = 1024;
const CRASHES_ALLOWED = 3;
// On its last try, a message that has deferred gets this long alone, so that a crash has one culprit.
const LAST_TRY_ALONE_MS = 1000;

/** Goes with a stored entry. Until `acknowledge`, the store keeps the entry for the next holder. */
export interface StoredMessage {
  /** The same in every delivery. */
  readonly id: string;
  readonly attempt: number;
  /** Set by whoever runs it. */
  hasBegun: boolean;
  /** It takes no more room in memory, as after `defer`, so the next may be read. */
  release(): void;
  /** Its work has finished by itself. */
  acknowledge(): void;
  /** Makes it a dead letter: at once, or when the store has room, unless the reading ends first. */
  setAside(why: string): Promise<void>;
}

export interface ReaderSettings {
  readonly name: string;
  readonly maxFrameBytes: number;
  /** Whether to count tries, and to set aside a message that keeps bringing its reader down. */
  readonly countTries: boolean;
  /** How the last holder ended, if whoever started this one knows. */
  readonly lastFailure?: string;
}

type Deliver = (entry: Entry, batch: Batch, stored: StoredMessage) => void;

interface ReadBatch {
  readonly batch: Batch;
  readonly open: OpenBatch;
  /** By index, those that have been handed out and are not acknowledged. */
  readonly messages: (StoredMessage | undefined)[];
  /** The indices of those that are to become dead letters. */
  setAside?: Set<number>;
  /** The count of its entries that take room. */
  held: number;
}

const entryId = ({ open }: ReadBatch, index: number): string => `${open.id}_${index}`;

const unfinishedOf = ({ open }: ReadBatch): number[] =>
  open.finished.flatMap((isFinished, index) => (isFinished ? [] : index));

/**
 * Hands out stored mail a window at a time, and acknowledges each batch once its entries are finished.
 *
 * Batches are marked as suspects before they run. A holder that finds suspects therefore knows what
 * its predecessor may have been doing when it died, and runs those entries one at a time, storing each
 * try first, so that the next crash has one culprit.
 */
export class MailReader implements Reader {
  readonly #connection: Connection;
  readonly #backlog: Backlog;
  readonly #settings: ReaderSettings;
  readonly #deliver: Deliver;
  readonly #inherited: Set<string>;
  /** The entry that the last holder had begun last. Only that one can be to blame for its end. */
  readonly #lastBegun: string | undefined;
  readonly #undelivered: ReadBatch[] = [];
  readonly #unfinished = new Set<ReadBatch>();
  #heldBatches = 0;
  #heldEntries = 0;
  #closed = false;

  constructor(connection: Connection, settings: ReaderSettings, deliver: Deliver) {
    this.#connection = connection;
    this.#backlog = connection.backlog!;
    this.#settings = settings;
    this.#deliver = deliver;
    const { bookmark } = this.#backlog;
    this.#inherited = new Set(bookmark.suspects);
    this.#lastBegun = Object.keys(bookmark.tries).at(-1);
    if (this.#inherited.size === 0) bookmark.blamed = undefined;
    bookmark.error = settings.lastFailure ?? bookmark.error;
    connection.start(this);
  }

  get hasRoom(): boolean {
    return this.#heldBatches < MAX_BATCHES && this.#heldEntries < MAX_ENTRIES;
  }

  /** Whether a message has begun and is not finished. */
  get isBusy(): boolean {
    return [...this.#unfinished].some(({ messages }) => messages.some((each) => each?.hasBegun));
  }

  read(batch: Batch, receipts: unknown[]): void {
    const id = batchId(batch.sender.instance, batch.sequence);
    const outlives = batch.entries.some(([kind]) => outlivesReceiver(kind));
    const open = this.#backlog.open(id, receipts, batch.entries.length, outlives);
    const read: ReadBatch = { batch, open, messages: [], held: 0 };
    for (const isFinished of open.finished) if (!isFinished) read.held++;
    if (read.held === 0) return;
    this.#heldBatches++;
    this.#heldEntries += read.held;
    this.#unfinished.add(read);
    this.#undelivered.push(read);
  }

  async settle(empty: boolean): Promise<void> {
    if (empty) this.#backlog.prune();
    const waiting = this.#undelivered;
    const isRetried = ({ open }: ReadBatch): boolean =>
      this.#settings.countTries && this.#inherited.has(open.id);
    while (waiting[0] && !this.#closed) {
      if (isRetried(waiting[0])) {
        await this.#retry(waiting[0]);
        waiting.shift();
        continue;
      }
      const end = waiting.findIndex(isRetried);
      const fresh = waiting.slice(0, end < 0 ? undefined : end);
      if (this.#settings.countTries) await this.#markAsSuspects(fresh);
      waiting.splice(0, fresh.length);
      for (const read of this.#closed ? [] : fresh) this.#deliverAll(read);
    }
  }

  /** Acknowledges nothing more, and tells the next holder what went wrong, or that nothing did. */
  close(failure?: string): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#connection.stopReading();
    const { bookmark } = this.#backlog;
    if (failure !== undefined) return void (bookmark.error = failure.slice(0, 1000));
    bookmark.suspects = bookmark.suspects.filter((id) => this.#inherited.has(id));
    for (const read of this.#unfinished) {
      read.messages.forEach((message, index) => {
        const id = entryId(read, index);
        if (message && (message.hasBegun || bookmark.tries[id]))
          bookmark.tries[id] = [message.attempt, (bookmark.tries[id]?.[1] ?? 0) + 1];
      });
    }
  }

  async #markAsSuspects(fresh: ReadBatch[]): Promise<void> {
    const risky = fresh.filter(({ open }) => open.outlives);
    if (risky.length === 0) return;
    const { bookmark } = this.#backlog;
    bookmark.suspects = [...new Set([...bookmark.suspects, ...risky.map(({ open }) => open.id)])];
    bookmark.blamed = undefined;
    for (const [id, tries] of Object.entries(bookmark.tries))
      if (risky.some(({ open }) => id.startsWith(`${open.id}_`))) tries[0]++;
    await this.#backlog.save();
  }

  #deliverAll(read: ReadBatch): void {
    const { tries } = this.#backlog.bookmark;
    const hasTries = Object.keys(tries).length > 0;
    const least = this.#inherited.has(read.open.id) ? 2 : 1;
    for (const index of unfinishedOf(read))
      this.#handOut(read, index, (hasTries && tries[entryId(read, index)]?.[0]) || least);
  }

  async #retry(read: ReadBatch): Promise<void> {
    const { bookmark } = this.#backlog;
    for (const index of unfinishedOf(read)) {
      const entry = read.batch.entries[index]!;
      if (this.#closed) return;
      if (read.messages[index] || read.setAside?.has(index)) continue;
      if (!isWork(entry) || !outlivesReceiver(entry[0])) {
        this.#handOut(read, index, 1);
        continue;
      }
      const id = entryId(read, index);
      // The run in a batch counts as a try, since it may have been one. It counts as this entry's
      // crash only until another has proved to be the culprit.
      const [attempts, excused]: Tries = bookmark.tries[id] ?? [1, bookmark.blamed ? 1 : 0];
      const crashes = attempts - excused;
      if (crashes >= CRASHES_ALLOWED && id === this.#lastBegun) {
        await this.#blame(read, index, attempts);
        continue;
      }
      delete bookmark.tries[id];
      bookmark.tries[id] = [attempts + 1, excused];
      await this.#backlog.save();
      if (this.#closed) return;
      const [released, finished] = [deferred(), deferred()];
      this.#handOut(read, index, attempts + 1, released.resolve, finished.resolve);
      await released.promise;
      if (crashes >= CRASHES_ALLOWED - 1)
        await Promise.race([finished.promise, pause(LAST_TRY_ALONE_MS)]);
    }
  }

  #handOut(
    read: ReadBatch,
    index: number,
    attempt: number,
    onRelease?: () => void,
    onFinish?: () => void,
  ): void {
    let isHeld = true;
    const message: StoredMessage = {
      id: entryId(read, index),
      attempt,
      hasBegun: false,
      release: () => {
        if (isHeld) this.#release(read);
        isHeld = false;
        onRelease?.();
      },
      acknowledge: () => {
        if (read.messages[index]) this.#finish(read, index, attempt > 1);
        message.release();
        onFinish?.();
      },
      setAside: async (why) => {
        // From here on, only its letter finishes it.
        read.messages[index] = undefined;
        await this.#setAside(read, index, attempt, why);
        message.acknowledge();
      },
    };
    read.messages[index] = message;
    this.#deliver(read.batch.entries[index]!, read.batch, message);
  }

  #release(read: ReadBatch): void {
    const hadRoom = this.hasRoom;
    this.#heldEntries--;
    if (--read.held === 0) this.#heldBatches--;
    if (!hadRoom && this.hasRoom) this.#connection.resume();
  }

  #finish(read: ReadBatch, index: number, wasTried: boolean): void {
    if (this.#closed) return;
    read.messages[index] = undefined;
    if (wasTried) delete this.#backlog.bookmark.tries[entryId(read, index)];
    this.#backlog.finish(read.open, index);
    if (read.open.done === read.open.finished.length) this.#unfinished.delete(read);
  }

  async #blame(read: ReadBatch, index: number, attempts: number): Promise<void> {
    const { bookmark } = this.#backlog;
    const error = bookmark.error ?? 'The service ended while it was handling this message.';
    const id = entryId(read, index);
    await this.#keepLetter(read, index, attempts, error, () => {
      this.#finish(read, index, true);
      warn(
        `A message brought ${printable(this.#settings.name)} down ${CRASHES_ALLOWED} times, and is now the dead letter ${id}.`,
      );
    });
    bookmark.blamed = true;
    bookmark.error = undefined;
    for (const [other, tries] of Object.entries(bookmark.tries))
      if (other !== id) tries[1] = tries[0] - 1;
    this.#release(read);
  }

  #setAside(read: ReadBatch, index: number, attempts: number, why: string): Promise<void> {
    return this.#keepLetter(read, index, attempts, why, () => {
      this.#finish(read, index, attempts > 1);
      const news = `${printable(this.#settings.name)} could not take a stored message`;
      warn(`${news}, which is now the dead letter ${entryId(read, index)}: ${why}`, news);
    });
  }

  #keepLetter(
    read: ReadBatch,
    index: number,
    attempts: number,
    error: string,
    onKept: () => void,
  ): Promise<void> {
    const { name: to, maxFrameBytes } = this.#settings;
    const entry = read.batch.entries[index] as Work;
    const from = originOf(entry)?.from ?? read.batch.sender.name;
    const letter = {
      id: entryId(read, index),
      to,
      from,
      attempts,
      error,
      stamp: Date.now(),
      entry,
    };
    (read.setAside ??= new Set()).add(index);
    return keepLetter(this.#connection, letter, maxFrameBytes, onKept);
  }
}
