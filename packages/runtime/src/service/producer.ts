import { STREAM_WINDOW } from '../bus/wire/entries.ts';
import { isThenable } from '../platform/deferred.ts';
import type { Mailbox, Turn } from './mailbox.ts';
import type { Replies } from './replies.ts';
import type { IncomingRequest } from './request.ts';

type Source = Iterator<unknown> | AsyncIterator<unknown>;

export function iteratorOf(value: unknown): Source | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const iterable = value as Partial<Iterable<unknown> & AsyncIterable<unknown>>;
  return iterable[Symbol.asyncIterator]?.() ?? iterable[Symbol.iterator]?.();
}

/** The writing end of a stream. Each step of the generator is one turn of the mailbox. */
export class Producer implements Turn {
  readonly isMail = true;
  readonly name: string;
  readonly request: IncomingRequest;
  startedAt = 0;
  readonly #source: Source;
  readonly #schedule: () => void;
  readonly #replies: Replies;
  readonly #onEnd: () => void;
  #credit = STREAM_WINDOW;
  #phase: 'idle' | 'scheduled' | 'ended' = 'idle';

  constructor(
    request: IncomingRequest,
    source: Source,
    mailbox: Mailbox,
    replies: Replies,
    onEnd: () => void,
  ) {
    this.name = request.name;
    this.request = request;
    this.#source = source;
    this.#schedule = () => mailbox.add(request.guest, this);
    this.#replies = replies;
    this.#onEnd = onEnd;
  }

  /** Goes on, if there is anything to do: an item that is wanted, or the clean-up after a cancel. */
  pull(count = 0): void {
    this.#credit += count;
    if (this.#phase !== 'idle' || (this.#credit <= 0 && this.#isWanted)) return;
    this.#phase = 'scheduled';
    this.#schedule();
  }

  async run(): Promise<void> {
    const { request } = this;
    let done = false;
    try {
      if (this.#isWanted) {
        const step = await this.#source.next();
        const value = isThenable(step.value) ? await step.value : step.value;
        done = step.done === true;
        if (done) this.#replies.result(request, value);
        else if (this.#isWanted) this.#replies.item(request, value);
      }
      if (!done && !this.#isWanted) await this.close();
    } catch (error) {
      done = true;
      this.#replies.failure(request, error);
    }
    if (done) this.#end();
    if (this.#phase === 'ended') return;
    this.#phase = 'idle';
    this.pull(-1);
  }

  /** Runs the generator's `finally`. */
  async close(): Promise<void> {
    if (this.#phase === 'ended') return;
    this.#end();
    try {
      await this.#source.return?.();
      this.#replies.close(this.request);
    } catch (error) {
      this.#replies.failure(this.request, error);
    }
  }

  get #isWanted(): boolean {
    return !this.request.cancellation && this.request.phase !== 'answered';
  }

  #end(): void {
    this.#phase = 'ended';
    this.#onEnd();
  }
}
