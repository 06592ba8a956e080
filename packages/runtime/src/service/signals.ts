import { isMainThread } from '../platform/thread.ts';

type Listener = () => void;

const listeners = new Map<NodeJS.Signals, Set<Listener>>();
let tellParent: ((signal: NodeJS.Signals, grabbed: boolean) => void) | undefined;

/** Signals reach only a process. A service's thread asks its parent to pass them on. */
export function takeSignalsFrom(parent: NonNullable<typeof tellParent>): void {
  tellParent = parent;
}

export function deliverSignal(signal: NodeJS.Signals): void {
  for (const listener of listeners.get(signal) ?? []) listener();
}

function subscribe(signal: NodeJS.Signals, grabbed: boolean): void {
  if (!isMainThread()) tellParent?.(signal, grabbed);
  else if (grabbed) process.on(signal, deliverSignal);
  else process.off(signal, deliverSignal);
}

/** Gives the function that lets the signal go. */
export function grabSignal(signal: NodeJS.Signals, listener: Listener): () => void {
  const all = listeners.get(signal) ?? new Set();
  if (all.size === 0) subscribe(signal, true);
  listeners.set(signal, all.add(listener));
  return () => {
    if (all.delete(listener) && all.size === 0) subscribe(signal, false);
  };
}
