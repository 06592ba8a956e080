const { AsyncResource } = process.getBuiltinModule('node:async_hooks');
// Made as the runtime loads, so it holds no store of the user's.
const clean = new AsyncResource('ipcm');

/** Runs code on nobody's behalf. A socket would lend it the context of whoever first wrote there. */
export function inCleanContext<T>(run: () => T): T {
  // Before Node 24, `enterWith` writes to the resource that is running, so that is never shared.
  return clean.runInAsyncScope(() => new AsyncResource('ipcm').runInAsyncScope(run));
}

/** Gives a way to run code later in the async context of now. */
export function keepContext(): <T>(run: () => T) => T {
  const resource = new AsyncResource('ipcm');
  return (run) => resource.runInAsyncScope(run);
}
