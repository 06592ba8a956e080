import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { canMount, runJob } from '../small-disk.js';

const DRAIN = fileURLToPath(new URL('programs/drain.js', import.meta.url));

/**
 * `job` has the `protocol`, its `options`, and the size of a `disk` or the settings of a `server`. With
 * `crowded`, another program takes what the mail has left of the disk. `sizes` are those of the casts.
 */
export function drainsWhenFull(what, job) {
  it(`refuses only sends when ${what} is full, and is drained by a service that starts then`, async function () {
    if (job.disk && !canMount()) this.skip();
    const { stored, drained, code, message } = await runJob(DRAIN, job);
    expect(code).to.equal('ERR_IPCM_UNREACHABLE');
    expect(message).to.include('Let the readers catch up').and.not.include('Cannot reach');
    expect(stored).to.be.above(5);
    expect(drained).to.eql(Array.from({ length: stored }, (_, number) => number));
  });
}
