import { readFileSync } from 'node:fs';

const ASKS_BETWEEN_CLOCKS = 16;
const WINDOW_MS = 20;
const LONGEST_REST_MS = 1000;
// Two threads that only wake each other stay below this, even while V8 compiles beside them.
const WAITING_SHARE = 0.75;
const { hrtime } = process;

interface Schedule {
  /** How long this thread has had a core, and how long it has waited for one. */
  readonly ran: number;
  readonly waited: number;
}

/** Only Linux tells. */
function readSchedule(): Schedule | undefined {
  try {
    const [ran, waited] = readFileSync('/proc/thread-self/schedstat', 'latin1').split(' ');
    return { ran: Number(ran), waited: Number(waited) };
  } catch {
    return undefined;
  }
}

const showsCrowd = (last: Schedule, next: Schedule): boolean =>
  next.waited - last.waited > WAITING_SHARE * (next.ran - last.ran);

/**
 * Tells whether threads are queueing for the cores. Polling then seems to pay, since mail keeps
 * coming, but it takes the core from a thread that has work.
 */
export class Crowding {
  readonly #read: typeof readSchedule;
  readonly #now: () => number;
  #last: Schedule | undefined;
  #asksLeft = ASKS_BETWEEN_CLOCKS;
  #lookAt = 0;
  #restMs = WINDOW_MS;
  #crowded = false;

  constructor(read = readSchedule, now = () => Number(hrtime.bigint()) / 1e6) {
    this.#read = read;
    this.#now = now;
  }

  /** Cheap enough to ask for every message. */
  isCrowded(): boolean {
    if (--this.#asksLeft === 0) this.#look();
    return this.#crowded;
  }

  #look(): void {
    this.#asksLeft = ASKS_BETWEEN_CLOCKS;
    const now = this.#now();
    if (now < this.#lookAt) return;
    const [last, next] = [this.#last, this.#read()];
    this.#last = next;
    this.#crowded = Boolean(last && next && showsCrowd(last, next));
    // To stop polling may be just what ends the queue, so each relapse makes the rest longer.
    this.#restMs = this.#crowded
      ? Math.min(2 * this.#restMs, LONGEST_REST_MS)
      : Math.max(0.8 * this.#restMs, WINDOW_MS);
    this.#lookAt = now + (this.#crowded ? this.#restMs : WINDOW_MS);
  }
}
