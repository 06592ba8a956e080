import { execFileSync } from 'node:child_process';
import Sqlite from 'better-sqlite3';
import { eventually } from './outcomes.js';

const isStopped = (pid) => /^\s*T/.test(execFileSync('ps', ['-o', 'stat=', '-p', String(pid)]));

/**
 * Stops a process. One that is stopped within a write to SQLite holds up every other writer, so with
 * `sqliteFile` the lock is ours meanwhile.
 */
export async function freeze(pid, sqliteFile) {
  const database = sqliteFile && new Sqlite(sqliteFile, { fileMustExist: true, timeout: 30_000 });
  try {
    database?.exec('BEGIN IMMEDIATE');
    process.kill(pid, 'SIGSTOP');
    await eventually(() => isStopped(pid));
  } finally {
    database?.close();
  }
}
