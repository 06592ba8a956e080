import { clock, limitOf } from '../../platform/clock.ts';
import { holding } from '../../platform/keep-alive.ts';
import { Queue } from '../../platform/queue.ts';
import type { Message } from './message.ts';

export interface Unread {
  readonly message: Message;
  /** Lets the store drop the message. Unset for one that was put back. */
  readonly finish?: (read: boolean) => void;
}

/** A client's messages that have arrived and have not been read. */
export class UnreadMessages {
  readonly #queue = new Queue<Unread>();
  readonly #waiters = new Set<(unread: Unread | undefined) => void>();
  #closed = false;

  get size(): number {
    return this.#queue.size;
  }

  add(unread: Unread): void {
    const [waiter] = this.#waiters;
    if (waiter) waiter(unread);
    else this.#queue.push(unread);
  }

  shift(): Unread | undefined {
    return this.#queue.shift();
  }

  drain(): Unread[] {
    return this.#queue.drain();
  }

  /** The next message, or `undefined` once the time is up or the client has closed. */
  async next(timeout: number): Promise<Unread | undefined> {
    if (this.#closed) return undefined;
    if (this.#queue.size > 0) return this.#queue.shift();
    return holding(
      new Promise((resolve) => {
        const waiter = (unread?: Unread): void => {
          this.#waiters.delete(waiter);
          clock.cancel(timer);
          resolve(unread);
        };
        const timer = limitOf(timeout) === Infinity ? undefined : clock.after(timeout, waiter);
        this.#waiters.add(waiter);
      }),
    );
  }

  close(): void {
    this.#closed = true;
    for (const waiter of this.#waiters) waiter(undefined);
  }
}
