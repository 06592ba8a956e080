import { afterPoll, real, type Timer } from '../platform/clock.ts';

const PINGS_PER_LIMIT = 4;

/**
 * Notices a child whose event loop is blocked. The child only answers pings, one at a time, so nothing
 * piles up in its channel while this thread is the one that is blocked.
 */
export class Watchdog {
  readonly #timer: Timer;
  #pingedAt: number | undefined;

  constructor(limit: number, ping: () => void, fire: () => void) {
    const check = (): void => {
      const now = real.now();
      if (this.#pingedAt === undefined) return ((this.#pingedAt = now), ping());
      // If it was this thread that was blocked, the answer is waiting to be read.
      afterPoll(() => now - (this.#pingedAt ?? now) >= limit && fire());
    };
    this.#timer = real.setInterval(check, limit / PINGS_PER_LIMIT).unref();
  }

  answered(): void {
    this.#pingedAt = undefined;
  }

  stop(): void {
    real.clearInterval(this.#timer);
  }
}
