import { STREAM_WINDOW } from '../../bus/wire/entries.ts';
import { deferred, type Deferred } from '../../platform/deferred.ts';
import { Queue } from '../../platform/queue.ts';

type Step = IteratorResult<unknown, undefined>;

/** What a handler gets for a stream that is an argument. Nothing is read before the first `next`. */
export class UploadReader implements AsyncIterableIterator<unknown> {
  readonly #ask: (count: number | undefined) => void;
  readonly #items = new Queue<unknown>();
  readonly #readers = new Queue<Deferred<Step>>();
  #ending: { error?: unknown } | undefined;
  #hasBegun = false;
  /** The items that have been taken since the caller last heard. */
  #taken = 0;

  /** `ask` tells the caller how many items have been taken, or with `undefined` to stop. */
  constructor(ask: (count: number | undefined) => void) {
    this.#ask = ask;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    const reader = deferred<Step>();
    this.#readers.push(reader);
    if (!this.#hasBegun && !this.#ending) this.#ask(0);
    this.#hasBegun = true;
    this.#serve();
    return reader.promise;
  }

  async return(): Promise<Step> {
    if (!this.#ending) this.#ask(undefined);
    this.#items.drain();
    this.#ending = {};
    this.#serve();
    return { done: true, value: undefined };
  }

  push(item: unknown): void {
    if (this.#ending) return;
    this.#items.push(item);
    this.#serve();
  }

  /** Ends it behind the items that have arrived. */
  end(ending: { error?: unknown }): void {
    this.#ending ??= ending;
    this.#serve();
  }

  /** Ends it now, unless all of it has arrived. */
  abort(error: unknown): void {
    if (this.#ending) return;
    this.#items.drain();
    this.end({ error });
  }

  #serve(): void {
    for (; this.#readers.size > 0 && this.#items.size > 0; this.#taken++)
      this.#readers.shift()!.resolve({ done: false, value: this.#items.shift() });
    const ending = this.#ending;
    if (!ending) {
      if (this.#taken < (this.#items.size > 1 ? STREAM_WINDOW / 2 : 1)) return;
      this.#ask(this.#taken);
      this.#taken = 0;
      return;
    }
    for (const reader of this.#readers.drain()) {
      if ('error' in ending) reader.reject(ending.error);
      else reader.resolve({ done: true, value: undefined });
    }
  }
}
