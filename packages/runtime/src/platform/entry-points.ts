/** The files that the runtime runs in other processes and threads, or loads late. */
export const entryPoints = {
  runtime: new URL('../boot/runtime.js', import.meta.url),
  process: new URL('../boot/process-main.cjs', import.meta.url),
  thread: new URL('../boot/thread-main.js', import.meta.url),
  pool: new URL('../boot/pool-main.js', import.meta.url),
  superjson: new URL('../boot/superjson.cjs', import.meta.url),
  keeper: new URL('../boot/keeper-main.js', import.meta.url),
};

/** A process's private channel to its starter. `process.send` stays the user's. */
export const CONTROL_FD = 3;
