import type { Mail } from '@ipcm/protocol-base';

const TAKE_BYTES = 256 * 1024;
const MOST_FRAMES = 64;

export const FIRST_TAKE = 8;

/** How many frames to ask a store for, so that a backlog of frames like these stays in the store. */
export function nextTake(last: readonly Mail[]): number {
  const bytes = last.reduce((sum, { frame }) => sum + frame.length, 0);
  return Math.min(Math.ceil((TAKE_BYTES * last.length) / bytes), MOST_FRAMES);
}
