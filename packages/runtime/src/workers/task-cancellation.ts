import { IpcmError } from '@ipcm/protocol-base';
import { unwatchSignal, watchSignal } from '../calls/abort-signals.ts';
import { afterPoll, clock, limitOf } from '../platform/clock.ts';

/** Joins a task's timeout and signals into one signal. */
export interface Cancellation {
  readonly signal: AbortSignal;
  race<T>(work: Promise<T>): Promise<T>;
  end(): void;
}

/** Nothing for a task that nobody can cancel, since a controller costs more than a small task. */
export function cancellationOf(
  subject: string,
  timeout: number,
  given: (AbortSignal | undefined)[],
): Cancellation | undefined {
  const signals = given.filter((each) => each !== undefined);
  const hasLimit = limitOf(timeout) !== Infinity;
  if (signals.length === 0 && !hasLimit) return undefined;
  for (const each of signals) each.throwIfAborted();
  const controller = new AbortController();
  const { signal } = controller;
  const late = (): void =>
    controller.abort(
      new IpcmError('ERR_IPCM_TIMEOUT', `${subject} did not finish within ${timeout} ms.`),
    );
  // If this thread was blocked, the result may be waiting to be read.
  const timer = hasLimit ? clock.after(timeout, () => afterPoll(late)) : undefined;
  for (const each of signals) watchSignal(each, controller);
  return {
    signal,
    race: (work) =>
      new Promise((resolve, reject) => {
        signal.addEventListener('abort', reject);
        work.then(resolve, reject);
      }),
    end() {
      clock.cancel(timer);
      for (const each of signals) unwatchSignal(each, controller);
    },
  };
}
