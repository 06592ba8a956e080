const MAX_PAUSE_MS = 250;
// Polling then adds at most this share to the time since the last traffic.
const SHARE_OF_IDLE_TIME = 1 / 8;

/** Calls `poll` at once after traffic, and ever more rarely as the quiet goes on. */
export class Poller {
  readonly #poll: () => void;
  #trafficAt = performance.now();
  #pauseMs = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(poll: () => void) {
    this.#poll = poll;
    this.#plan();
  }

  sawTraffic(): void {
    this.#trafficAt = performance.now();
    // A poll that is about to run stays, or steady sending would put it off for ever.
    if (!this.#timer || this.#pauseMs <= 1) return;
    clearTimeout(this.#timer);
    this.#plan();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #plan(): void {
    const idleMs = performance.now() - this.#trafficAt;
    this.#pauseMs = Math.min(Math.ceil(idleMs * SHARE_OF_IDLE_TIME), MAX_PAUSE_MS);
    this.#timer = setTimeout(() => {
      this.#plan();
      this.#poll();
    }, this.#pauseMs).unref();
  }
}
