import { execFile, execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { startServer } from './server.js';

// The program and its server end together, and the mounts go with them.
const UNSHARE = ['--mount', '--pid', '--fork', '--mount-proc', '--kill-child'];

export const canMount = () => spawnSync('unshare', [...UNSHARE, 'true']).status === 0;

/** Gives what a script prints for a job. One that has a `disk` runs where it may use `onSmallDisk`. */
export async function runJob(script, job) {
  const folder = mkdtempSync(join(tmpdir(), 'full-'));
  // A throwaway server runs as another user.
  chmodSync(folder, 0o1777);
  const node = [process.execPath, script, JSON.stringify({ ...job, folder })];
  const [program, ...args] = job.disk ? ['unshare', ...UNSHARE, ...node] : node;
  const { stdout } = await promisify(execFile)(program, args, {
    env: { ...process.env, TMPDIR: folder },
    timeout: 55_000,
    // `unshare` ignores any other.
    killSignal: job.disk ? 'SIGKILL' : 'SIGTERM',
  }).finally(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return JSON.parse(stdout);
}

function smallDisk(path, size) {
  mkdirSync(path, { recursive: true });
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${size},mode=0777`, 'small', path]);
  process.prependListener('exit', () => execFileSync('umount', ['--lazy', path]));
  return path;
}

/** Each gives a route whose data lie on a disk of that size. */
export const onSmallDisk = {
  sqlite: (size, folder) => ({ route: join(smallDisk(folder, size), 'bus.db') }),
  'message-files': (size, folder) => ({ route: smallDisk(folder, size) }),

  async postgres(size) {
    const { default: pg } = await import('pg');
    const server = await startServer('postgres');
    const disk = smallDisk(join(server.folder, 'small'), size);
    execFileSync('chown', ['--reference', server.folder, disk]);
    const admin = new pg.Client(server.url);
    await admin.connect();
    await admin.query(`CREATE TABLESPACE small LOCATION '${disk}'`);
    await admin.query('ALTER DATABASE postgres SET default_tablespace = small');
    await admin.end();
    return { route: server.url };
  },

  async mysql(size) {
    const server = await startServer('mysql');
    smallDisk(join(server.folder, 'data', 'small'), size);
    return { route: server.url.replace(/ipcm$/, 'small') };
  },
};
