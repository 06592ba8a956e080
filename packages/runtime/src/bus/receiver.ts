import { summaryOf, warn } from '../platform/report.ts';
import type { Connection } from './connection.ts';
import type { Roster } from './names/roster.ts';
import type { StoredMessage } from './stored/mail-reader.ts';
import {
  type Answer,
  type Entry,
  isWork,
  NOTICE,
  type Notice,
  type NoticeOf,
  outlivesReceiver,
  type Work,
} from './wire/entries.ts';
import { type Batch, type Sender, unpack } from './wire/frames.ts';

/** Who takes each kind of entry: work, answers, and each type of notice. */
export type EntryHandlers = {
  work(entry: Work, sender: Sender, stored?: StoredMessage): void;
  answer(entry: Answer, sender: Sender): void;
} & { [Type in Notice['type']]: (notice: NoticeOf<Type>, sender: Sender) => void };

/** All that reaches one endpoint. It hands each entry to the one handler of its kind. */
export class Receiver {
  readonly #instance: string;
  readonly #handlers: Partial<EntryHandlers> = Object.create(null);

  constructor(instance: string) {
    this.#instance = instance;
  }

  handle(handlers: Partial<EntryHandlers>): void {
    const taken = Object.keys(handlers).find((kind) => kind in this.#handlers);
    if (taken) throw new Error(`An endpoint has one handler for '${taken}'.`);
    Object.assign(this.#handlers, handlers);
  }

  /** Reads a link as fast as it delivers. */
  listen(connection: Connection): void {
    connection.start({
      hasRoom: true,
      read: (batch, receipts) => {
        connection.backlog?.discard(receipts);
        for (const entry of batch.entries) this.dispatch(entry, batch);
      },
    });
  }

  /**
   * Takes the answers in a batch that a dying child has handed over by another way than the bus, behind
   * those that the bus has. The batch that was being written may come both ways.
   */
  salvage(frame: Uint8Array, roster: Roster): void {
    const batch = unpack(frame) as Batch;
    const answers = batch.entries.filter((entry) => !isWork(entry) && entry[0] !== NOTICE);
    roster.watch(batch.sender, {
      caughtUp: () => answers.forEach((answer) => this.dispatch(answer, batch)),
    });
  }

  readonly dispatch = (entry: Entry, { sender, target }: Batch, stored?: StoredMessage): void => {
    const handlers = this.#handlers;
    try {
      if (target === this.#instance || outlivesReceiver(entry[0])) {
        if (isWork(entry)) return handlers.work?.(entry, sender, stored);
        if (entry[0] === NOTICE) handlers[entry[1].type]?.(entry[1] as never, sender);
        else handlers.answer?.(entry, sender);
      }
    } catch (error) {
      if (stored && outlivesReceiver(entry[0])) return void stored.setAside(summaryOf(error));
      warn(`Dropped a message that could not be read: ${summaryOf(error)}`);
    }
    stored?.acknowledge();
  };
}
