import * as timers from 'node:timers';

// Taken now, because the fake clock replaces those of `node:timers` too.
export const { setImmediate, setInterval, clearInterval } = timers;
