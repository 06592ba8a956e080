import { Crowding } from './crowding.ts';
import { PollingBackoff } from './polling-backoff.ts';
import { timers } from './timers.ts';

// Some ten microseconds: about as long as a quick handler's reply takes.
const GLANCES = 1500;
const crowding = new Crowding();

/** For a transport that the event loop does not look at by itself. */
export interface VigilHooks {
  /** Runs on each turn of the event loop. */
  look?(): void;
  /** Whether `look` would find anything. After a send it is asked in a short, tight loop. */
  glance?(): boolean;
  /** Runs after the last turn. */
  sleep?(): void;
}

/**
 * Keeps the event loop turning for a moment after traffic, for as long as that has been paying off
 * and no other thread needs the core. Waking a sleeping thread costs more than all the rest of a call.
 */
export class Vigil {
  readonly #backoff = new PollingBackoff();
  readonly #polling: boolean;
  readonly #hooks: VigilHooks;
  #pollsLeft = 0;
  #hasSent = false;

  /** Without `polling`, each spell is a single turn. */
  constructor(hooks: VigilHooks = {}, polling = true) {
    this.#polling = polling;
    this.#hooks = hooks;
  }

  get isAwake(): boolean {
    return this.#pollsLeft > 0;
  }

  /** Call after a send. */
  expect(): void {
    this.#hasSent = true;
    this.#extend();
  }

  #extend(): void {
    const backoff = this.#backoff;
    const wasAwake = this.isAwake;
    if (!wasAwake) backoff.beginSpell();
    if (backoff.polls > 1 && (!this.#polling || crowding.isCrowded())) backoff.cutShort();
    // One turn is of use only to a transport that looks in it.
    if (!wasAwake && backoff.polls === 1 && !this.#hooks.look) return;
    if (!wasAwake) timers.setImmediate(this.#turn);
    this.#pollsLeft = backoff.polls;
  }

  /** Call when something has arrived. */
  heard(): void {
    if (this.#pollsLeft > 0 && this.#pollsLeft < this.#backoff.polls) this.#backoff.paidOff();
    this.#extend();
  }

  #spin(): void {
    const { glance } = this.#hooks;
    if (!glance || glance()) return;
    for (let count = 0; count < GLANCES; count++) if (glance()) return this.#backoff.paidOff();
  }

  readonly #turn = (): void => {
    if (this.#hasSent && this.#backoff.polls > 1) this.#spin();
    this.#hasSent = false;
    this.#hooks.look?.();
    if (--this.#pollsLeft > 0) return void timers.setImmediate(this.#turn);
    this.#backoff.ranOut();
    this.#hooks.sleep?.();
  };
}
