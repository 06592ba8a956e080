import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect } from 'chai';
import { busForEachTest } from '../../../packages/protocols/base/test/links.js';
import jsonFile from '../src/index.js';

describe('the lock of json-file', () => {
  const bus = busForEachTest(jsonFile);

  it('passes on when its owner is killed, whose change is lost', async () => {
    const { link } = await bus.open('waiter');
    const root = join(bus.place.route, 'ipcm-test');
    const owner = fork(new URL('fixtures/lock-owner.js', import.meta.url), [root]);
    await once(owner, 'message');
    const waiting = link.setNote('waiter', 'got the lock');
    owner.kill('SIGKILL');
    await Promise.all([waiting, once(owner, 'exit')]);
    expect(await link.notes('')).to.deep.equal(new Map([['waiter', 'got the lock']]));
  });
});
