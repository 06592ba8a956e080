import { pause } from '../../platform/clock.ts';
import { holding } from '../../platform/keep-alive.ts';
import { printable, summaryOf, warn } from '../../platform/report.ts';
import type { Backlog, OpenBatch } from './backlog.ts';
import { type Connection, type Reader, RETRY_MS } from '../connection.ts';
import { storeLetter } from './dead-letter-notes.ts';
import { type Entry, isWork, outlivesReceiver, type Work } from '../wire/entries.ts';
import { type Batch, batchId } from '../wire/frames.ts';

// How much stored mail is in memory at once. The first also bounds the size of the bookmark.
const MAX_OPEN_BATCHES = 128;
const MAX_UNFINISHED = 1024;
const CRASHES_ALLOWED = 3;

/** Goes with a stored entry. Until `finish`, the store keeps the entry for the next holder. */
export interface StoredMessage {
  readonly attempt: number;
  finish(): void;
  /** Copies the entry to a dead letter. False if the reading has ended before that was done. */
  setAside(why: string): Promise<boolean>;
}

const entryId = ({ sender, sequence }: Batch, index: number): string =>
  `${batchId(sender.instance, sequence)}_${index}`;

export type Deliver = (entry: Entry, batch: Batch, ticket?: StoredMessage) => void;

export interface Pacing {
  readonly name: string;
  readonly maxFrameBytes: number;
  /** Whether to count tries, and to set aside a message that keeps bringing its reader down. */
  readonly countTries: boolean;
  /** How the last holder ended, if whoever started this one knows. */
  readonly lastFailure?: string;
}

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
  readonly #pacing: Pacing;
  readonly #deliver: Deliver;
  readonly #inherited: Set<string>;
  readonly #fresh: { batch: Batch; open: OpenBatch }[] = [];
  #retrying = false;

  constructor(connection: Connection, pacing: Pacing, deliver: Deliver) {
    this.#connection = connection;
    this.#backlog = connection.backlog!;
    this.#pacing = pacing;
    this.#deliver = deliver;
    this.#inherited = new Set(pacing.countTries ? this.#backlog.bookmark.suspects : []);
    if (this.#inherited.size === 0) this.#backlog.bookmark.blamed = undefined;
    this.#backlog.bookmark.error = pacing.lastFailure ?? this.#backlog.bookmark.error;
  }

  get hasRoom(): boolean {
    return (
      this.#backlog.openBatches < MAX_OPEN_BATCHES && this.#backlog.unfinished < MAX_UNFINISHED
    );
  }

  read(batch: Batch, receipts: unknown[]): void {
    const id = batchId(batch.sender.instance, batch.sequence);
    this.#fresh.push({ batch, open: this.#backlog.open(id, receipts, batch.entries.length) });
  }

  async settle(empty: boolean): Promise<void> {
    if (empty) this.#backlog.prune();
    // Suspects come first in the store. What follows them is marked only once they are cleared.
    while (this.#fresh[0] && this.#inherited.has(this.#fresh[0].open.id)) {
      await this.#retry(this.#fresh[0].batch, this.#fresh[0].open);
      this.#fresh.shift();
    }
    if (this.#pacing.countTries) await this.#markAsSuspects();
    for (const { batch, open } of this.#fresh.splice(0)) {
      for (let index = open.done; index < batch.entries.length; index++) {
        this.#deliver(batch.entries[index]!, batch, {
          attempt: 1,
          finish: () => this.#finish(open, index),
          setAside: (why) => this.#setAside(batch, index, 1, why),
        });
      }
    }
  }

  /** Records, for the next holder, that nothing was running at the end, or else what went wrong. */
  signOff(failure: string | undefined): void {
    const { bookmark } = this.#backlog;
    if (failure !== undefined) return void (bookmark.error = failure.slice(0, 1000));
    bookmark.suspects = bookmark.suspects.filter((id) => this.#inherited.has(id));
    // A try that was stored and then never run.
    if (this.#retrying) bookmark.trying!.tries--;
  }

  async #markAsSuspects(): Promise<void> {
    const risky = this.#fresh.filter(
      ({ batch, open }) =>
        open.done < batch.entries.length && batch.entries.some(([kind]) => outlivesReceiver(kind)),
    );
    if (risky.length === 0) return;
    const { bookmark } = this.#backlog;
    bookmark.suspects = [...new Set([...bookmark.suspects, ...risky.map(({ open }) => open.id)])];
    bookmark.blamed = undefined;
    await this.#backlog.save();
  }

  async #retry(batch: Batch, open: OpenBatch): Promise<void> {
    const { bookmark } = this.#backlog;
    while (open.done < batch.entries.length) {
      const index = open.done;
      const entry = batch.entries[index]!;
      if (isWork(entry) && outlivesReceiver(entry[0])) {
        const id = entryId(batch, index);
        // The run in a batch counts as a try, since it may have been one. It counts as this entry's
        // crash only until another has proved to be the culprit.
        const tries = bookmark.trying?.id === id ? bookmark.trying.tries : 1;
        if (tries - (bookmark.blamed ? 1 : 0) >= CRASHES_ALLOWED)
          await this.#blame(batch, index, tries);
        else {
          bookmark.trying = { id, tries: tries + 1 };
          this.#retrying = true;
          await this.#backlog.save();
          await new Promise<void>((finish) =>
            this.#deliver(entry, batch, {
              attempt: tries + 1,
              finish,
              setAside: (why) => this.#setAside(batch, index, tries + 1, why),
            }),
          );
          this.#retrying = false;
        }
      }
      this.#backlog.finish(open, index);
    }
  }

  async #blame(batch: Batch, index: number, attempts: number): Promise<void> {
    const { bookmark } = this.#backlog;
    const error = bookmark.error ?? 'The service ended while it was handling this message.';
    await this.#bury(batch, index, attempts, error);
    bookmark.blamed = true;
    bookmark.error = undefined;
    warn(
      `A message brought ${printable(this.#pacing.name)} down ${CRASHES_ALLOWED} times, and is now the dead letter ${entryId(batch, index)}.`,
    );
  }

  async #setAside(batch: Batch, index: number, attempts: number, why: string): Promise<boolean> {
    while (this.#connection.isReading) {
      try {
        await this.#bury(batch, index, attempts, why);
        const news = `${printable(this.#pacing.name)} could not take a stored message`;
        warn(`${news}, which is now the dead letter ${entryId(batch, index)}: ${why}`, news);
        return true;
      } catch (error) {
        warn(`Could not store a dead letter: ${summaryOf(error)}`);
        await pause(RETRY_MS);
      }
    }
    return false;
  }

  #bury(batch: Batch, index: number, attempts: number, error: string): Promise<void> {
    const { name: to, maxFrameBytes } = this.#pacing;
    const head = { id: entryId(batch, index), to, from: batch.sender.name, attempts, error };
    const letter = { ...head, stamp: Date.now(), entry: batch.entries[index] as Work };
    return holding(storeLetter(this.#connection.link, letter, maxFrameBytes));
  }

  #finish(open: OpenBatch, index: number): void {
    const hadRoom = this.hasRoom;
    this.#backlog.finish(open, index);
    if (!hadRoom && this.hasRoom) this.#connection.resume();
  }
}
