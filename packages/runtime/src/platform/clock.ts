import * as timers from 'node:timers';
import { realProcess } from './sandbox.ts';

// Node's timers cannot wait longer than this; they would fire at once instead.
const MAX_DELAY_MS = 2 ** 31 - 1;

const { hrtime } = realProcess;

export type Timer = ReturnType<typeof setTimeout>;

/**
 * Time as the user sees it: timeouts, intervals and backoff. It looks up the globals on each use, so
 * a fake clock drives it. Its timers never keep the program alive; see `keep-alive.ts`.
 */
export const clock = {
  now: (): number => performance.now(),
  after: (ms: number, run: () => void): Timer =>
    setTimeout(run, Math.min(ms, MAX_DELAY_MS)).unref(),
  every: (ms: number, run: () => void): Timer =>
    setInterval(run, Math.min(ms, MAX_DELAY_MS)).unref(),
  cancel: (timer: Timer | undefined): void => clearTimeout(timer),
  cancelEvery: (timer: Timer | undefined): void => clearInterval(timer),
};

/** The runtime's own plumbing, which has to go on while a fake clock stands still. */
export const real = {
  // Not `performance.now`, whose first use loads a dozen modules.
  now(): number {
    const time = hrtime();
    return time[0] * 1e3 + time[1] / 1e6;
  },
  nextTick: realProcess.nextTick,
  setImmediate: timers.setImmediate,
  setTimeout: timers.setTimeout,
  clearTimeout: timers.clearTimeout,
  setInterval: timers.setInterval,
  clearInterval: timers.clearInterval,
};

/** A limit as the user gives it, where 0 means none. */
export const limitOf = (ms: number): number => (ms === 0 ? Infinity : ms);

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => real.setTimeout(resolve, ms).unref());
}

/** Runs once the event loop has looked for input, which one immediate alone does not promise. */
export function afterPoll(run: () => void): void {
  real.setImmediate(() => real.setImmediate(run));
}

/** Whether the promise settled within the limit, or from input that had arrived by then. */
export async function settlesWithin(promise: Promise<unknown>, ms: number): Promise<boolean> {
  let timer: Timer | undefined;
  const late = new Promise<boolean>((resolve) => {
    if (ms !== Infinity) timer = clock.after(ms, () => afterPoll(() => resolve(false)));
  });
  try {
    return await Promise.race([promise.then(() => true), late]);
  } finally {
    clock.cancel(timer);
  }
}
