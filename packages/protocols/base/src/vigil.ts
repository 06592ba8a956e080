import { setImmediate } from 'node:timers';
import { Patience } from './patience.ts';

/**
 * Keeps the event loop turning for a moment after traffic, for as long as that has been paying off.
 * Waking a sleeping thread costs more than all the rest of a call.
 */
export class Vigil {
  readonly #patience = new Patience();
  readonly #look: (() => void) | undefined;
  readonly #sleep: (() => void) | undefined;
  #pollsLeft = 0;

  /** `look` runs on each turn, and `sleep` after the last. */
  constructor(hooks: { look?(): void; sleep?(): void } = {}) {
    this.#look = hooks.look;
    this.#sleep = hooks.sleep;
  }

  get isAwake(): boolean {
    return this.#pollsLeft > 0;
  }

  /** Call after a send. */
  expect(): void {
    if (this.#pollsLeft === 0) {
      this.#patience.beginSpell();
      setImmediate(this.#turn);
    }
    this.#pollsLeft = this.#patience.polls;
  }

  /** Call when something has arrived. */
  heard(): void {
    if (this.#pollsLeft > 0 && this.#pollsLeft < this.#patience.polls) this.#patience.paidOff();
    this.expect();
  }

  readonly #turn = (): void => {
    this.#look?.();
    if (--this.#pollsLeft > 0) return void setImmediate(this.#turn);
    this.#patience.ranOut();
    this.#sleep?.();
  };
}
