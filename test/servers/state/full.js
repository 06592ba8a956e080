import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { canMount, runJob } from '../small-disk.js';

const FILL = fileURLToPath(new URL('fill.js', import.meta.url));

/** `rows` is how many each commit has. */
export function bearsFullDisk(protocol, rows = 4) {
  it('refuses a whole commit when the disk is full, and still reads, renews and removes', async function () {
    if (!canMount()) this.skip();
    const { message, commits, ...rest } = await runJob(FILL, { protocol, disk: '2m', rows });
    expect(message).to.include('Make room');
    expect(commits).to.be.above(5);
    expect(rest).to.eql({
      code: 'ERR_IPCM_STORE_FULL',
      stored: rows * commits,
      renews: true,
      left: ['1'],
    });
  });
}
