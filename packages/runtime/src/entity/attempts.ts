import { IpcmError } from '@ipcm/protocol-base';
import { Refused, STOPPING } from '../bus/refusal.ts';
import { clock, pause } from '../platform/clock.ts';
import { isThenable } from '../platform/deferred.ts';
import { printable } from '../platform/report.ts';
import type { AwakeKey, TurnResult } from './awake-key.ts';
import { takenOver } from './committer.ts';
import type { RecordUse } from './records.ts';
import type { Task } from './task.ts';

// The first run of a message is not stored, so it has been begun once more than this.
const STORED_TRIES = 2;

/** One task with its key, and its record if it has one. */
export interface KeyJob {
  readonly awake: AwakeKey;
  readonly task: Task;
  readonly record: RecordUse | undefined;
}

/**
 * Runs a task unless its record says that it is done, tries it again if it asks for that, and has it
 * give up in the end. Gives its result, which may not be committed yet. Never throws, and gives a
 * promise only if it must.
 */
export function attempt(job: KeyJob): TurnResult | Promise<TurnResult> {
  const loaded = job.record?.loaded;
  if (loaded) return loaded.then(() => unlessDone(job));
  try {
    return unlessDone(job);
  } catch (error) {
    return Promise.reject(error);
  }
}

function unlessDone(job: KeyJob): TurnResult | Promise<TurnResult> {
  const { awake, task, record } = job;
  checkCurrent(awake);
  const { method, result, tries = 0 } = record?.value ?? {};
  if (method === task.name) return { value: result && awake.services.values.restore(result) };
  if (method !== undefined) {
    const why = `its idempotencyKey has been used for ${printable(method)}`;
    throw new Refused({ code: 'ERR_IPCM_BAD_OPTION', why });
  }
  task.check?.();
  if (task.request && awake.postponedSenders?.has(task.request.sender.instance)) {
    task.postpone?.();
    throw new Refused(STOPPING);
  }
  if (tries >= STORED_TRIES && task.giveUp)
    return giveUp(job, new Error('Its host died while it ran.'), tries + 1, true);
  return task.isSuspect ? trySuspect(job, tries) : tryOnce(job, 1);
}

async function trySuspect(job: KeyJob, tries: number): Promise<TurnResult> {
  const { awake, task, record } = job;
  // Its last try is made alone, so that one more death has one culprit.
  const letNextRun = tries > 0 ? await awake.services.runAlone() : undefined;
  try {
    checkCurrent(awake);
    await awake.storeTry(task, record!, tries + 1);
    return await tryOnce(job, 1);
  } finally {
    letNextRun?.();
  }
}

function tryOnce(job: KeyJob, count: number): TurnResult | Promise<TurnResult> {
  const { awake, task } = job;
  checkCurrent(awake);
  try {
    const outcome = awake.instance
      ? perform(job, count)
      : awake.wake(task).then(() => (checkCurrent(awake), perform(job, count)));
    return isThenable(outcome)
      ? outcome.catch((error) => afterFailure(job, count, error))
      : outcome;
  } catch (error) {
    return afterFailure(job, count, error);
  }
}

function perform({ awake, task, record }: KeyJob, count: number): TurnResult | Promise<TurnResult> {
  return awake.perform(task, count + (record?.value?.tries ?? 0), record);
}

async function afterFailure(job: KeyJob, count: number, error: unknown): Promise<TurnResult> {
  const { awake, task } = job;
  checkCurrent(awake);
  if (!task.giveUp) throw error;
  // The ending has taken away what it waited for, so the fault is not its own.
  if (task.postpone && error instanceof IpcmError && awake.services.isTornDown)
    return postpone(job);
  const pauseMs = task.retryAfter?.(error, count);
  if (pauseMs === undefined) return giveUp(job, error, count, false);
  // Under a fake clock that stands still, the key would wait for ever.
  await Promise.race([pause(pauseMs), new Promise<void>((end) => clock.after(pauseMs, end))]);
  return tryOnce(job, count + 1);
}

async function postpone({ awake, task, record }: KeyJob): Promise<never> {
  task.postpone!();
  if (task.request) (awake.postponedSenders ??= new Set()).add(task.request.sender.instance);
  // A try that stays stored would be taken for a death of its host.
  if (task.isSuspect) await awake.storeTry(task, record!, record!.value!.tries! - 1);
  throw new Refused(STOPPING);
}

function giveUp(
  { awake, task, record }: KeyJob,
  error: unknown,
  attempts: number,
  killedHost: boolean,
): TurnResult {
  awake.giveUp(task, record, (transaction) =>
    task.giveUp!(transaction, error, attempts, killedHost),
  );
  return { value: undefined };
}

function checkCurrent(awake: AwakeKey): void {
  if (!awake.isCurrent) throw takenOver();
}
