import { clearInterval, setInterval } from 'node:timers';
import type { SinonFakeTimers } from 'sinon';

const CREEP_MS = 250;

/** A fake clock that lets the bus settle after each timer, so that an async hook can finish. */
export class FakeTime {
  readonly #clock: SinonFakeTimers;
  readonly #settle: () => Promise<void>;

  private constructor(clock: SinonFakeTimers, settle: () => Promise<void>) {
    this.#clock = clock;
    this.#settle = settle;
  }

  static async install(now: number | Date, settle: () => Promise<void>): Promise<FakeTime> {
    // Loaded here, since it is large and most users of this package never need it.
    const { default: sinon } = await import('sinon');
    const clock = sinon.useFakeTimers({
      now,
      toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date', 'performance'],
      shouldClearNativeTimers: true,
    });
    return new FakeTime(clock, settle);
  }

  async advance(milliseconds: number): Promise<void> {
    if (!Number.isFinite(milliseconds) || milliseconds < 0) {
      throw new RangeError(`Cannot advance by ${milliseconds}. Give a number of milliseconds.`);
    }
    await this.#settle();
    let arrived = false;
    this.#clock.setTimeout(() => (arrived = true), milliseconds);
    while (!arrived) {
      this.#clock.next();
      await this.#settle();
    }
    // Other timers may be due at this very moment.
    this.#clock.tick(0);
    await this.#settle();
  }

  /** Lets the clock follow real time while a start or stop, which may wait on a timer, goes on. */
  async creepDuring<T>(promise: Promise<T>): Promise<T> {
    const timer = setInterval(() => this.#clock.tick(CREEP_MS), CREEP_MS);
    return promise.finally(() => clearInterval(timer));
  }

  restore(): void {
    this.#clock.restore();
  }
}
