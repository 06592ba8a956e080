import * as timers from 'node:timers';

// Taken now, because the fake clock of `testService` replaces those of `node:timers` too.
export const { setImmediate, setTimeout, setInterval, clearInterval } = timers;
