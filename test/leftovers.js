// Run by run.js after all the other tests, whose processes carry IPCM_TEST_RUN and use it as TMPDIR.
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';

const run = process.env.IPCM_TEST_RUN;

function read(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

const processes = () =>
  readdirSync('/proc')
    .filter((pid) => /^\d+$/.test(pid) && Number(pid) !== process.pid)
    .filter((pid) => read(pid, 'environ').includes(`IPCM_TEST_RUN=${run}\0`))
    .map((pid) => `${pid} ${read(pid, 'cmdline').replaceAll('\0', ' ')}`);

// The caches of tsx and of Node are not ours.
const files = () => readdirSync(run).filter((name) => !/^(tsx-|node-compile-cache)/.test(name));

/** A program that a test has killed gives its services two seconds, and no event tells of their end. */
async function settled(list) {
  for (let tries = 0; tries < 100 && list().length > 0; tries++) await sleep(50);
  return list();
}

describe('after the tests', () => {
  it('no process of theirs is left', async function () {
    if (process.platform !== 'linux') this.skip();
    expect(await settled(processes)).to.eql([]);
  });

  it('no socket, file or folder of theirs is left', async () => {
    expect(await settled(files)).to.eql([]);
  });
});
