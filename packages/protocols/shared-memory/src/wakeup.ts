const DISARMED = 0;
const ARMED = 1;

/**
 * One word of shared memory by which a thread asks to be woken. The sleeper arms it, checks its
 * condition once more, and waits. While it is not armed, waking costs one load.
 */
export class Wakeup {
  readonly #words: Int32Array;
  readonly #index: number;

  constructor(words: Int32Array, index: number) {
    this.#words = words;
    this.#index = index;
  }

  arm(): void {
    Atomics.store(this.#words, this.#index, ARMED);
  }

  /** A wait that has begun goes on, and counts again after the next `arm`. */
  disarm(): void {
    Atomics.store(this.#words, this.#index, DISARMED);
  }

  /** Does not keep the event loop alive. */
  async wait(): Promise<void> {
    await Atomics.waitAsync(this.#words, this.#index, ARMED).value;
  }

  wakeIfArmed(): void {
    if (Atomics.load(this.#words, this.#index) === ARMED) this.wake();
  }

  wake(): void {
    this.disarm();
    Atomics.notify(this.#words, this.#index);
  }
}
