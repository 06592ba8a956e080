import type { Contact } from '../../bus/names/peer-record.ts';
import { errorOf, failureOf, type Refusal } from '../../bus/refusal.ts';
import type { Answer } from '../../bus/wire/entries.ts';
import { clock, type Timer } from '../../platform/clock.ts';
import { deferred, type Deferred } from '../../platform/deferred.ts';
import { Hold, holding } from '../../platform/keep-alive.ts';
import { Queue } from '../../platform/queue.ts';
import { printable } from '../../platform/report.ts';
import { unwatchSignal, watchSignal } from '../abort-signals.ts';
import type { Target } from '../call.ts';
import type { Subscription } from '../types.ts';
import { Feeds } from './feeds.ts';
import { Subscriptions } from './subscriptions.ts';

type Step = IteratorResult<unknown, undefined>;

const DONE: Step = Object.freeze({ done: true, value: undefined });

/** The reading end of an event. The service limits what waits here, by what it hears has been read. */
class EventReader implements Subscription<unknown> {
  readonly #target: Target;
  readonly #event: string;
  readonly #signals: AbortSignal[];
  readonly #feeds: Feeds;
  readonly #timer: Timer | undefined;
  readonly #entries = new Queue<Answer>();
  /** For each entry that asks to be acknowledged, who asks. */
  readonly #askers = new Queue<Contact>();
  readonly #readers = new Queue<Deferred<Step>>();
  readonly #hold = new Hold();
  readonly #established: Deferred<void>;
  readonly #abortable = { abort: (error: unknown) => this.#discard({ error }) };
  #ending: { error?: unknown } | undefined;

  constructor(target: Target, event: string, signals: AbortSignal[], established: Deferred<void>) {
    const { requests, timeout } = target;
    this.#target = target;
    this.#event = event;
    this.#signals = signals;
    this.#established = established;
    this.#feeds = new Feeds(target, event, {
      established: () => (clock.cancel(this.#timer), established.resolve()),
      event: (entry, from) => {
        this.#entries.push(entry);
        if (entry[5] !== undefined) this.#askers.push(from);
        if (this.#readers.size > 0) this.#serve();
      },
      ended: (refusal) => this.#end(refusal ? { error: this.#errorOf(refusal) } : {}),
    });
    Subscriptions.of(requests.endpoint).add(this.#feeds);
    for (const signal of signals) watchSignal(signal, this.#abortable);
    const why = `there was no answer within ${timeout} ms`;
    if (timeout !== Infinity)
      this.#timer = clock.after(timeout, () =>
        this.#end({ error: this.#errorOf({ code: 'ERR_IPCM_TIMEOUT', why }) }),
      );
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<Step> {
    if (this.#entries.size > 0 && this.#readers.size === 0) return this.#take();
    const reader = deferred<Step>();
    this.#readers.push(reader);
    this.#serve();
    return reader.promise;
  }

  async return(): Promise<Step> {
    this.#discard({});
    return DONE;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#discard({});
  }

  #serve(): void {
    while (this.#readers.size > 0 && (this.#entries.size > 0 || this.#ending)) {
      const reader = this.#readers.shift()!;
      try {
        reader.resolve(this.#entries.size > 0 ? this.#take() : this.#finish());
      } catch (error) {
        reader.reject(error);
      }
    }
    this.#hold.set(this.#readers.size > 0);
  }

  #take(): Step {
    const { requests } = this.#target;
    const { endpoint } = requests;
    const entry = this.#entries.shift()!;
    const [, , , id, count, bytes] = entry;
    if (bytes !== undefined)
      endpoint.outboxes.notify(this.#askers.shift()!, { type: 'read', id, count: count!, bytes });
    try {
      return { done: false, value: requests.decode(entry) };
    } catch (error) {
      this.#discard({});
      throw this.#errorOf(failureOf(error));
    }
  }

  /** An error is given once, as a generator gives it. */
  #finish(): Step {
    const ending = this.#ending!;
    this.#ending = {};
    if ('error' in ending) throw ending.error;
    return DONE;
  }

  /** Ends it now, whatever has not been read. */
  #discard(ending: { error?: unknown }): void {
    this.#entries.drain();
    this.#askers.drain();
    if (this.#ending) this.#ending = ending;
    this.#end(ending);
  }

  /** Ends it behind the events that have arrived. */
  #end(ending: { error?: unknown }): void {
    if (this.#ending) return;
    this.#ending = ending;
    clock.cancel(this.#timer);
    this.#feeds.close();
    Subscriptions.of(this.#target.requests.endpoint).delete(this.#feeds);
    for (const signal of this.#signals) unwatchSignal(signal, this.#abortable);
    this.#established.reject(ending.error);
    this.#serve();
  }

  #errorOf(refusal: Refusal): Error {
    const service = this.#target.route.members.name;
    const subject = `The subscription to '${printable(this.#event)}' of ${printable(service)}`;
    return Object.assign(errorOf(subject, refusal), { service, event: this.#event });
  }
}

/** Resolves once every replica knows of the subscriber. */
export async function subscribe(
  target: Target,
  event: string,
  signal: AbortSignal | undefined,
): Promise<Subscription<unknown>> {
  const signals = [target.signal, signal].filter((each) => each !== undefined);
  for (const each of signals) if (each.aborted) throw each.reason;
  const established = deferred();
  const reader = new EventReader(target, event, signals, established);
  await holding(established.promise);
  return reader;
}
