let isMain: boolean | undefined;

/** Asked late, and not at all in a service's process, which starts 3 ms sooner without that module. */
export function isMainThread(): boolean {
  return (isMain ??= process.getBuiltinModule('node:worker_threads').isMainThread);
}

export function declareMainThread(): void {
  isMain = true;
}
