import { execFile, spawnSync } from 'node:child_process';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';

const DRAIN = fileURLToPath(new URL('programs/drain.js', import.meta.url));
// The program and its server end together, and the mounts go with them.
const UNSHARE = ['--mount', '--pid', '--fork', '--mount-proc', '--kill-child'];

/**
 * `job` has the `protocol`, its `options`, and the size of a `disk` or the settings of a `server`. With
 * `crowded`, another program takes what the mail has left of the disk. `sizes` are those of the casts.
 */
export function drainsWhenFull(what, job) {
  it(`refuses only sends when ${what} is full, and is drained by a service that starts then`, async function () {
    if (job.disk && spawnSync('unshare', [...UNSHARE, 'true']).status !== 0) this.skip();
    const folder = mkdtempSync(join(tmpdir(), 'full-'));
    // A throwaway server runs as another user.
    chmodSync(folder, 0o1777);
    const node = [process.execPath, DRAIN, JSON.stringify({ ...job, folder })];
    const [program, ...args] = job.disk ? ['unshare', ...UNSHARE, ...node] : node;
    const { stdout } = await promisify(execFile)(program, args, {
      env: { ...process.env, TMPDIR: folder },
      timeout: 55_000,
      // `unshare` ignores any other.
      killSignal: job.disk ? 'SIGKILL' : 'SIGTERM',
    }).finally(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));

    const { stored, drained, code, message } = JSON.parse(stdout);
    expect(code).to.equal('ERR_IPCM_UNREACHABLE');
    expect(message).to.include('Let the readers catch up').and.not.include('Cannot reach');
    expect(stored).to.be.above(5);
    expect(drained).to.eql(Array.from({ length: stored }, (_, number) => number));
  });
}
