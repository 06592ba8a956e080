import { setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '../network/timing.ts';

const MAX_PAUSE_MS = 20;

/** Runs a statement again for as long as it loses to other people's locks. */
export async function untilUncontended<T>(
  attempt: () => T | Promise<T>,
  isContention: (error: unknown) => boolean,
  ended: AbortSignal,
): Promise<T> {
  for (let tries = 0; ; tries++) {
    ended.throwIfAborted();
    try {
      return await attempt();
    } catch (error) {
      if (!isContention(error)) throw error;
    }
    await sleep(backoff(tries, MAX_PAUSE_MS));
  }
}
