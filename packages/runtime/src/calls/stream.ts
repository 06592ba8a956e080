import { snapshot, STREAM, STREAM_WINDOW } from '../bus/wire/entries.ts';
import { real } from '../platform/clock.ts';
import { hold, release } from '../platform/keep-alive.ts';
import { Queue } from '../platform/queue.ts';
import { Call, type Method, type Target } from './call.ts';

type Step = IteratorResult<unknown>;

/** The reading end of a generator method. Like a generator, it starts at the first `next`. */
export class RemoteStream implements AsyncIterableIterator<unknown> {
  readonly #call: Call;
  readonly #items = new Queue<unknown>();
  readonly #readers = new Queue<{ resolve(step: Step | Promise<never>): void }>();
  #phase: 'new' | 'waiting' | 'idle' | 'ended' = 'new';
  #ending: { value: unknown } | { error: unknown } = { value: undefined };
  /** The items that have been read since the last pull, and how many make a pull. */
  #read = 0;
  #pullEvery = 0;

  constructor(target: Target, method: Method, args: unknown[]) {
    const call = new Call(
      target,
      method,
      (value) => this.#end({ value }),
      (error) => this.#end({ error }),
    );
    this.#call = call;
    call.kind = STREAM;
    call.item = (item) => {
      this.#items.push(item);
      this.#serve();
    };
    if (call.encode(args)) call.payload = snapshot(call.payload);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    if (this.#items.size > 0) return Promise.resolve(this.#take());
    return new Promise((resolve) => {
      this.#readers.push({ resolve });
      if (this.#phase !== 'new') return this.#serve();
      this.#phase = 'waiting';
      this.#call.send();
    });
  }

  /** Ends the stream, and has the generator's `finally` run. */
  async return(value?: unknown): Promise<Step> {
    this.#items.drain();
    const readers = this.#readers.drain();
    if (this.#phase !== 'new') this.#call.abort(undefined);
    else if (!this.#call.settled) this.#call.exports?.close();
    this.#end({ value: undefined });
    for (const reader of readers) reader.resolve({ done: true, value: undefined });
    return { done: true, value };
  }

  #end(ending: { value: unknown } | { error: unknown }): void {
    // The call has just released the hold that an idle stream had given back already.
    if (this.#phase === 'idle') hold();
    this.#phase = 'ended';
    this.#ending = ending;
    const { signal } = this.#call.target;
    if (signal?.aborted && 'error' in ending) this.#items.drain();
    this.#serve();
  }

  #serve(): void {
    while (this.#readers.size > 0 && this.#items.size > 0)
      this.#readers.shift()!.resolve(this.#take());
    if (this.#phase === 'ended') {
      for (const reader of this.#readers.drain()) {
        const ending = this.#ending;
        this.#ending = { value: undefined };
        if ('error' in ending) reader.resolve(this.#call.rejection(ending.error));
        else reader.resolve({ done: true, value: ending.value });
      }
    } else if (this.#readers.size > 0) this.#wait();
    else if (this.#phase === 'waiting') {
      // Nobody waits, so the stream neither times out nor keeps the program alive.
      this.#phase = 'idle';
      this.#call.stopWaiting();
      release();
    }
  }

  #wait(): void {
    if (this.#phase === 'idle') hold();
    this.#phase = 'waiting';
    this.#call.startWaiting();
  }

  #take(): Step {
    const { session, target } = this.#call;
    // The first release knows only the default window.
    this.#pullEvery ||= Math.ceil(
      ((!session!.lacks('window') && target.origin?.window) || STREAM_WINDOW) / 2,
    );
    // No pull leaves before the tick ends, and each costs the service a turn, so one tells of all.
    if (++this.#read === this.#pullEvery) real.nextTick(this.#pull);
    return { done: false, value: this.#items.shift() };
  }

  readonly #pull = (): void => {
    const { session, id, settled, target } = this.#call;
    if (settled) return;
    const { outboxes } = target.requests.endpoint;
    outboxes.notify(session!.peer, { type: 'pull', id, count: this.#read });
    this.#read = 0;
  };
}
