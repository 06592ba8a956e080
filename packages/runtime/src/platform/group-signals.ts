// pm2 and systemd send one signal to every process of a program, which must still be the one to stop
// its services, in its own order. A signal does not say who else got it. So each process tells its
// children of those that it gets, and a child obeys only one that its starter has not had.
import { afterPoll, pause, real } from './clock.ts';

/** How far apart the signals of one sender may arrive. */
const SPREAD_MS = 250;
const BLOCKED_STARTER_MS = 2000;

const children = new Set<(signal: NodeJS.Signals) => void>();
const hadByStarter = new Map<NodeJS.Signals, number>();
let askStarter: (() => Promise<void>) | undefined;

/** Gives the function that undoes this. */
export function reportSignalsTo(child: (signal: NodeJS.Signals) => void): () => void {
  children.add(child);
  return () => void children.delete(child);
}

export function tellChildren(signal: NodeJS.Signals): void {
  for (const child of children) child(signal);
}

export function noteSignalOfStarter(signal: NodeJS.Signals): void {
  hadByStarter.set(signal, real.now());
  tellChildren(signal);
}

/** `ask` resolves once the starter has run `catchUpOnSignals`. Without it, every signal is obeyed. */
export function deferSignalsTo(ask: typeof askStarter): void {
  askStarter = ask;
}

/** Resolves once all signals so far, to this process and those above it, have been told. */
export async function catchUpOnSignals(): Promise<void> {
  await askStarter?.();
  await new Promise<void>(afterPoll);
}

export function unlessStarterHad(signal: NodeJS.Signals, obey: () => void): void {
  if (!askStarter) return obey();
  const since = real.now() - SPREAD_MS;
  void pause(SPREAD_MS)
    .then(() => Promise.race([catchUpOnSignals(), pause(BLOCKED_STARTER_MS)]))
    .then(() => {
      // Each of the starter's signals accounts for one of ours.
      if ((hadByStarter.get(signal) ?? -Infinity) >= since) hadByStarter.delete(signal);
      else obey();
    });
}
