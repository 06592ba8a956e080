import { Refused } from '../bus/refusal.ts';
import { clock, pause } from '../platform/clock.ts';
import { printable } from '../platform/report.ts';
import type { AwakeKey } from './awake-key.ts';
import { takenOver } from './committer.ts';
import type { RecordUse } from './records.ts';
import type { Task } from './task.ts';

// The first run of a message is not stored, so it has been begun once more than this.
const STORED_TRIES = 2;

/**
 * Runs a task unless its record says that it is done, tries it again if it asks for that, and has it
 * give up in the end. Gives its result, which may not be committed yet.
 */
export async function attempt(
  awake: AwakeKey,
  task: Task,
  record: RecordUse | undefined,
): Promise<unknown> {
  const checkCurrent = (): void => {
    if (!awake.isCurrent) throw takenOver();
  };
  const giveUp = (error: unknown, attempts: number, killedHost: boolean): void =>
    awake.giveUp(task, record, (transaction) =>
      task.giveUp!(transaction, error, attempts, killedHost),
    );

  if (record) await record.loaded;
  checkCurrent();
  const { method, result, tries = 0 } = record?.value ?? {};
  if (method === task.name) return result && awake.services.values.restore(result);
  if (method !== undefined) {
    const why = `its idempotencyKey has been used for ${printable(method)}`;
    throw new Refused({ code: 'ERR_IPCM_BAD_OPTION', why });
  }
  task.check?.();
  if (tries >= STORED_TRIES && task.giveUp)
    return giveUp(new Error('Its host died while it ran.'), tries + 1, true);

  // Its last try is made alone, so that one more death has one culprit.
  const letNextRun = task.isSuspect && tries > 0 ? await awake.services.runAlone() : undefined;
  try {
    checkCurrent();
    if (task.isSuspect) await awake.storeTry(task, record!, tries + 1);
    for (let count = 1; ; count++) {
      try {
        checkCurrent();
        if (!awake.instance) await awake.wake(task);
        checkCurrent();
        return (await awake.perform(task, count + (record?.value?.tries ?? 0), record)).value;
      } catch (error) {
        checkCurrent();
        if (!task.giveUp) throw error;
        const pauseMs = task.retryAfter?.(error, count);
        if (pauseMs === undefined) return giveUp(error, count, false);
        // Under a fake clock that stands still, the key would wait for ever.
        await Promise.race([pause(pauseMs), new Promise<void>((end) => clock.after(pauseMs, end))]);
      }
    }
  } finally {
    letNextRun?.();
  }
}
