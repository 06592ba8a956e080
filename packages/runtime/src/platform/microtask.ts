const resolved = Promise.resolve();

/** Stands in for the global, which Jest's fake timers hold back until their clock is moved. */
export function queueMicrotask(run: () => void): void {
  void resolved.then(run);
}
