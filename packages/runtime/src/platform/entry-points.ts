/** The files that the runtime runs in other processes and threads. */
export const entryPoints = {
  process: new URL('../entry/process-main.js', import.meta.url),
  thread: new URL('../entry/thread-main.js', import.meta.url),
  pool: new URL('../entry/pool-main.js', import.meta.url),
  keeper: new URL('../entry/keeper-main.js', import.meta.url),
};
