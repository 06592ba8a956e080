import { clock, settlesWithin } from './clock.ts';
import { deferred, type Deferred } from './deferred.ts';

/** A condition variable: whoever changes some state says so, and those who wait look at it again. */
export class Condition {
  #change: Deferred<void> | undefined;

  notify(): void {
    this.#change?.resolve();
    this.#change = undefined;
  }

  /** False if the clock reaches `by` first. That is read again at each change, so it may move. */
  async until(holds: () => unknown, by: () => number = () => Infinity): Promise<boolean> {
    while (!holds()) {
      // The first look at the clock loads a dozen modules, which a start is spared.
      const left = by() === Infinity ? Infinity : by() - clock.now();
      if (left <= 0) return false;
      await settlesWithin((this.#change ??= deferred()).promise, Math.ceil(left));
    }
    return true;
  }
}
