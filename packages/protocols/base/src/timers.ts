import * as nodeTimers from 'node:timers';

const { setImmediate, setTimeout, setInterval, clearInterval } = nodeTimers;

/** Node's timers as they were at first, before any test could put a fake clock in their place. */
export const timers = { setImmediate, setTimeout, setInterval, clearInterval, now: Date.now };

/** It does not keep the event loop alive. */
export const pause = (ms: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, Math.max(ms, 0)).unref());
