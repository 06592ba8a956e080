export interface Abortable {
  abort(reason: unknown): void;
}

const watched = new WeakMap<AbortSignal, Set<Abortable>>();

function onAbort(this: AbortSignal): void {
  for (const work of watched.get(this) ?? []) work.abort(this.reason);
}

/** One listener serves all the work that shares a signal, so Node sees no leak of listeners. */
export function watchSignal(signal: AbortSignal, work: Abortable): void {
  let all = watched.get(signal);
  if (!all) watched.set(signal, (all = new Set()));
  if (all.size === 0) signal.addEventListener('abort', onAbort);
  all.add(work);
}

export function unwatchSignal(signal: AbortSignal, work: Abortable): void {
  const all = watched.get(signal);
  if (all?.delete(work) && all.size === 0) signal.removeEventListener('abort', onAbort);
}
