import { statfsSync, statSync } from 'node:fs';
import { hasCode } from '@ipcm/protocol-base';
import type Sqlite from 'better-sqlite3';

const MAX_SPARE_BYTES = 4 * 1024 * 1024;
// Far more than the log grows to between two checkpoints.
const PLENTY_BYTES = 256 * 1024 * 1024;

export const isFull = (error: unknown): boolean => hasCode(error, 'SQLITE_FULL');

/**
 * Refuses a write that would leave the disk too full to drain the store: removing mail writes to the
 * log, and the log can start over only once the file has grown to take it in.
 */
export function checkRoom(connection: Sqlite.Database, path: string, bytes: number): void {
  const { bsize, blocks, bavail } = statfsSync(path);
  // A file system without a limit gives a size of 0.
  if (blocks === 0 || bavail * bsize > PLENTY_BYTES) return;
  const spare = Math.min(MAX_SPARE_BYTES, (blocks * bsize) / 8);
  const log = statSync(`${path}-wal`, { throwIfNoEntry: false })?.size ?? 0;
  if (bavail * bsize > log + 2 * bytes + spare) return;

  // Neither file shrinks, so both keep their room from other programs, and use it again.
  const number = (name: string): number => Number(connection.pragma(name, { simple: true }));
  const isLogSpent = !connection.inTransaction && number('wal_checkpoint(RESTART)') === 0;
  const free = statfsSync(path).bavail * bsize;
  const forFile = free + number('freelist_count') * number('page_size') - (isLogSpent ? 0 : log);
  if (Math.min(forFile, free + log) > 2 * bytes + spare) return;
  throw Object.assign(new Error('the disk is full'), { code: 'SQLITE_FULL' });
}
