import { hasCode } from '@ipcm/protocol-base';
import { afterPoll, pause } from './clock.ts';
import { tellChildren, unlessStarterHad } from './group-signals.ts';
import { flushDiagnostics } from './diagnostics.ts';
import { holding } from './keep-alive.ts';
import { log } from './report.ts';
import { isMainThread } from './thread.ts';

/** Something that this program has started, and that must not outlive it. */
export interface Stoppable {
  stop(): Promise<unknown>;
  /** Its turn to stop will come, and what it calls may be gone before that. */
  forewarn?(): void;
  /** Does what can be done at once, because the process is about to end. */
  abandon?(): void;
}

const END_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const OURS = Symbol.for('ipcm.endSignalListener');
// npm, `node --watch` and `timeout` pass on a signal that their whole group has had already.
const ECHO_MS = 50;
const stoppables = new Set<Stoppable>();
let interruption: NodeJS.Signals | undefined;
let awaitsEchoes = false;
let watchesAlways = false;

/** The signal on which the program is ending, if it is. */
export const interruptedBy = (): NodeJS.Signals | undefined => interruption;

/** Has something stopped with the program, in reverse order. Gives the function that undoes this. */
export function endWithProgram(stoppable: Stoppable): () => void {
  if (stoppables.size === 0 && !interruption) listen('prependListener');
  stoppables.add(stoppable);
  return () => {
    if (stoppables.delete(stoppable) && stoppables.size === 0 && !interruption) listen('off');
  };
}

// First in line, so that a `once` listener of the application is still there to be counted.
function listen(change: 'prependListener' | 'off'): void {
  const events: NodeJS.EventEmitter = process;
  events[change]('beforeExit', stopAll);
  events[change]('exit', abandonAll);
  if (isMainThread() && !watchesAlways)
    for (const signal of END_SIGNALS) events[change](signal, onEndSignal);
}

/** In a child's process, where a signal that is meant for the program may come at any time. */
export function watchEndSignals(): void {
  if (stoppables.size === 0)
    for (const signal of END_SIGNALS) process.prependListener(signal, onEndSignal);
  watchesAlways = true;
}

/** Stops all that this program has started, last first. */
export async function stopAll(): Promise<void> {
  for (const stoppable of stoppables) stoppable.forewarn?.();
  while (stoppables.size > 0) {
    const last = [...stoppables].at(-1)!;
    await holding(last.stop()).catch((error) => log('An orderly stop failed.', error));
    if (stoppables.delete(last) && stoppables.size === 0 && !interruption) listen('off');
  }
  await flushDiagnostics();
}

function abandonAll(): void {
  for (const stoppable of [...stoppables].reverse()) stoppable.abandon?.();
}

function applicationHandles(signal: NodeJS.Signals): boolean {
  // signal-exit, which many tools load, acts only when it is alone, as we do. One has to go first.
  const globals = globalThis as Record<symbol, { count?: number } | undefined>;
  const older = process as { __signal_exit_emitter__?: { count?: number } };
  const bystanders =
    (globals[Symbol.for('signal-exit emitter')]?.count ?? 0) +
    (older.__signal_exit_emitter__?.count ?? 0);
  return process.listeners(signal).filter((listener) => !(OURS in listener)).length > bystanders;
}

const onEndSignal = Object.assign(
  (signal: NodeJS.Signals): void => {
    tellChildren(signal);
    if (interruption || !applicationHandles(signal)) unlessStarterHad(signal, () => endOn(signal));
  },
  { [OURS]: true },
);

function endOn(signal: NodeJS.Signals): void {
  if (awaitsEchoes) return;
  if (interruption) return dieBy(signal);
  interruption = signal;
  process.on('uncaughtException', ignoreRefusals);
  void holding(outlastEchoes())
    .then(stopAll)
    .then(() => dieBy(signal));
}

/** Nothing stops meanwhile, so a signal from someone who sees the stop begin is a true second one. */
async function outlastEchoes(): Promise<void> {
  awaitsEchoes = true;
  await pause(ECHO_MS);
  await new Promise<void>(afterPoll);
  awaitsEchoes = false;
}

// The main program runs on while its services stop, and its next call is refused. That is no reason
// to cut their clean-up short, or to hide the signal behind exit code 1.
function ignoreRefusals(error: unknown): void {
  if (hasCode(error, 'ERR_IPCM_STOPPING', 'ERR_IPCM_PEER_GONE', 'ERR_IPCM_CLOSED')) return;
  if (process.listenerCount('uncaughtException') === 1) log('Uncaught during shutdown:', error);
}

/** Ends the process so that its status shows the signal. */
export function dieBy(signal: NodeJS.Signals): void {
  abandonAll();
  watchesAlways = false;
  listen('off');
  // The system drops a signal that PID 1 does not handle, and Windows has none to raise.
  if (process.pid === 1 || process.platform === 'win32')
    process.exit(128 + process.getBuiltinModule('node:os').constants.signals[signal]);
  process.kill(process.pid, signal);
}
