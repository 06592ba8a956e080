import { STREAM_WINDOW } from '../bus/wire/entries.ts';
import { real } from '../platform/clock.ts';
import { isThenable } from '../platform/deferred.ts';
import type { Mailbox, Turn } from './mailbox.ts';
import type { Replies } from './replies.ts';
import { IncomingRequest } from './request.ts';

// A generator that ignores its signal may never wake, and must not be remembered for ever.
const FORGET_AFTER_MS = 1000;
// Steps follow each other within one turn for this long, while no other turn waits.
const BURST_MS = 1;

type ItemSource = Iterator<unknown> | AsyncIterator<unknown>;

export function iteratorOf(value: unknown): ItemSource | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const iterable = value as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  return iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
}

/** The request that a turn serves. A hook has none. */
export function requestOf(turn: Turn | undefined): IncomingRequest | undefined {
  if (turn instanceof Producer) return turn.request;
  return turn instanceof IncomingRequest ? turn : undefined;
}

/** The writing end of a stream. Each step of the generator is one turn of the mailbox, until `defer`. */
export class Producer implements Turn {
  readonly isMail = true;
  readonly name: string;
  readonly request: IncomingRequest;
  startedAt = 0;
  readonly #source: ItemSource;
  readonly #mailbox: Mailbox;
  readonly #replies: Replies;
  readonly #onEnd: () => void;
  #credit: number;
  #phase: 'idle' | 'scheduled' | 'stepping' | 'ended' = 'scheduled';
  #closing: Promise<void> | undefined;

  constructor(
    request: IncomingRequest,
    source: ItemSource,
    mailbox: Mailbox,
    replies: Replies,
    onEnd: () => void,
  ) {
    this.name = request.name;
    this.request = request;
    this.#credit = request.origin?.window ?? STREAM_WINDOW;
    this.#source = source;
    this.#mailbox = mailbox;
    this.#replies = replies;
    this.#onEnd = onEnd;
  }

  /** Goes on, if there is anything to do: an item that is wanted, or the clean-up after a cancel. */
  pull(count = 0): void {
    this.#credit += count;
    // An iterator that waits for an event, as that of `events.on` does, wakes only when it is closed.
    if (this.#phase === 'stepping' && !this.#isWanted && !this.#closing) {
      void this.#close();
      if (this.request.isDeferred) real.setTimeout(() => this.abandon(), FORGET_AFTER_MS).unref();
    }
    if (this.#phase !== 'idle' || (this.#credit <= 0 && this.#isWanted)) return;
    this.#phase = 'scheduled';
    if (this.request.isDeferred) real.setImmediate(() => void this.#mailbox.context.run(this));
    else this.#mailbox.add(this.request.session, this);
  }

  run(): Promise<void> {
    return new Promise((resolve) => {
      this.request.endTurn = resolve;
      void (this.request.trace?.run(() => this.#step()) ?? this.#step()).then(resolve);
      if (this.request.isDeferred) resolve();
    });
  }

  /** Gives up on a step that does not return. */
  abandon(): void {
    this.request.endTurn?.();
    this.#end();
  }

  async #step(): Promise<void> {
    const { request } = this;
    const until = real.now() + BURST_MS;
    try {
      while (this.#isWanted) {
        let step = this.#source.next();
        if (isThenable(step)) {
          this.#phase = 'stepping';
          step = await step;
        }
        const { done, value: yielded } = step as IteratorResult<unknown>;
        const value = isThenable(yielded) ? await yielded : yielded;
        if (done) this.#replies.result(request, value);
        else if (this.#isWanted) this.#replies.item(request, value);
        if (done) return (await this.#closing, this.#end());
        const mayGoOn = request.isDeferred || this.#mailbox.hasNobodyWaiting;
        if (--this.#credit <= 0 || !mayGoOn || real.now() > until) break;
      }
      if (!this.#isWanted) return (await this.#close(), this.#end());
    } catch (error) {
      this.#replies.failure(request, error);
      return this.#end();
    }
    this.#phase = 'idle';
    this.pull();
  }

  /** Runs the generator's `finally`. */
  #close(): Promise<void> {
    return (this.#closing ??= (async () => void (await this.#source.return?.()))().catch((error) =>
      this.#replies.failure(this.request, error),
    ));
  }

  get #isWanted(): boolean {
    return !this.request.cancellation && this.request.phase !== 'answered';
  }

  #end(): void {
    if (this.#phase === 'ended') return;
    this.#phase = 'ended';
    this.#onEnd();
    this.#replies.close(this.request);
  }
}
