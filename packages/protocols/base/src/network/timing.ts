/** The times that follow from the length of a lease. */
export interface Timing {
  readonly renewEveryMs: number;
  /** Longer than the lease, because a holder may block just before a renewal is due. */
  readonly storeForMs: number;
  /** Also the longest pause between two tries to reconnect. */
  readonly lookEveryMs: number;
  /** How long a holder whose connection has closed has to open another. */
  readonly graceMs: number;
}

export function timingOf(leaseMs: number): Timing {
  const lookEveryMs = Math.min(leaseMs / 4, 500);
  return {
    renewEveryMs: leaseMs / 5,
    storeForMs: Math.ceil(leaseMs * 1.3),
    lookEveryMs,
    graceMs: Math.ceil(lookEveryMs * 2),
  };
}

/** The pause before try number `tries`: it doubles up to `maxMs`, and is spread by chance. */
export function backoff(tries: number, maxMs: number): number {
  return Math.min(2 ** tries, maxMs) * (0.5 + Math.random() / 2);
}

const COUNTDOWN_STEPS = 10;

/**
 * Like `setTimeout`, but counted in steps. After the event loop was blocked, a plain timer would
 * fire before an answer that has long been waiting is read. Stop it with `clearInterval`.
 */
export function countdown(ms: number, onZero: () => void): NodeJS.Timeout {
  let steps = COUNTDOWN_STEPS;
  const timer = setInterval(() => {
    if (--steps > 0) return;
    clearInterval(timer);
    onZero();
  }, ms / COUNTDOWN_STEPS);
  return timer;
}
