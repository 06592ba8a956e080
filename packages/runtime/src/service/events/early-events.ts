import { snapshot } from '../../bus/wire/entries.ts';
import { byteSize, type Payload } from '../../codec/codec.ts';
import { real, type Timer } from '../../platform/clock.ts';
import { MAX_BEHIND } from './subscriber.ts';

// Longer than it takes to notice, from another host, that the instance before has died.
const KEEP_MS = 60_000;

export interface EarlyEvent {
  readonly name: string;
  readonly key: string | undefined;
  readonly payload: Payload;
}

/** The first events of an instance, kept for subscribers of the service that have yet to find it. */
export class EarlyEvents {
  #events: EarlyEvent[] | undefined;
  #bytes = 0;
  #hasAny = false;
  #timer: Timer | undefined;

  /** The first instance of a service has no such subscribers, and keeps nothing. */
  constructor(keep: boolean) {
    if (keep) this.#events = [];
  }

  /** All that the instance has emitted, or `undefined` if that is no longer known. */
  get all(): readonly EarlyEvent[] | undefined {
    return this.#hasAny ? this.#events : [];
  }

  add(name: string, key: string | undefined, payload: Payload): void {
    this.#hasAny = true;
    if (!this.#events) return;
    if (this.#events.length >= MAX_BEHIND.count || this.#bytes >= MAX_BEHIND.bytes)
      return this.forget();
    this.#events.push({ name, key, payload: snapshot(payload) });
    this.#bytes += byteSize(payload);
  }

  forgetLater(): void {
    if (this.#events) this.#timer = real.setTimeout(() => this.forget(), KEEP_MS).unref();
  }

  forget(): void {
    this.#events = undefined;
    real.clearTimeout(this.#timer);
  }
}
