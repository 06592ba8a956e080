import { setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '@ipcm/protocol-base/network';
import { JetStreamApiCodes, JetStreamApiError, type JetStreamManager } from '@nats-io/jetstream';

const NAME_IN_USE = 10058;
const SUBJECTS_OVERLAP = 10065;
const CREATE_FAILED = 10049;
const SEQUENCE_NOT_FOUND = 10043;
const DELETE_FAILED = 10057;
const CREATE_TRIES = 8;

export function hasApiCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof JetStreamApiError && codes.includes(error.code);
}

/** Gives `undefined` where the work fails for want of its stream. */
export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (hasApiCode(error, JetStreamApiCodes.StreamNotFound)) return undefined;
    throw error;
  }
}

/**
 * Creating a stream twice is no error, except while the first is still being set up. Creating any can
 * also fail while the server removes the account's last other stream, and its folder with it.
 */
export async function createOnce(create: () => Promise<unknown>): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      await create();
      return;
    } catch (error) {
      if (
        tries === CREATE_TRIES ||
        !hasApiCode(error, NAME_IN_USE, SUBJECTS_OVERLAP, CREATE_FAILED)
      )
        throw error;
    }
    await sleep(backoff(tries, Infinity));
  }
}

/** A message that is gone already is no error. */
export async function deleteMessage(
  api: JetStreamManager,
  stream: string,
  seq: number,
): Promise<void> {
  try {
    await api.streams.deleteMessage(stream, seq, false);
  } catch (error) {
    const gone = hasApiCode(error, DELETE_FAILED) && /no message|not found|EOF/.test(String(error));
    if (!gone && !hasApiCode(error, SEQUENCE_NOT_FOUND)) throw error;
  }
}
