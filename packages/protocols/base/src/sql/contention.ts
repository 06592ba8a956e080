import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '../network/timing.ts';

// Most locks are held for far less than the shortest timer.
const QUICK_TRIES = 8;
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
    await (tries < QUICK_TRIES ? nextTurn() : sleep(backoff(tries - QUICK_TRIES, MAX_PAUSE_MS)));
  }
}
