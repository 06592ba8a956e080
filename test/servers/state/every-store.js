import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { placeOf, rejectionOf, spawnTestBus } from '../cases/test-bus.js';
import { expectFixture } from './fixture.js';
import { addLease, commitOf, stateOf } from './place.js';

const WRITER = fileURLToPath(new URL('writer.js', import.meta.url));

/**
 * What every real state store does beyond the testkit's suite. `admin` can `clear` the store,
 * `loadFixture`, `setFormat`, give its `contents`, and `read` a state as its own shell would.
 */
export function everyStore({ protocol, route, open, admin, later }) {
  it('is created by several connections at once', async () => {
    await admin.clear();
    const [writer, ...readers] = await Promise.all([open(), open(), open()]);
    await (await addLease(writer)).commit(commitOf('first', 1, [stateOf('a')]));
    for (const reader of readers) expect(await reader.keys('', '', 9)).to.eql(['a']);
  });

  it('opens what was stored in layout 1, which its shell can read', async () => {
    await admin.clear();
    await admin.loadFixture();
    expect(await admin.read('fixture', "Zoë's 🛒")).to.equal('{"items": ["tea", "café"]}');
    await expectFixture(await open({ service: 'fixture' }));
  });

  it('refuses a newer layout, and leaves it as it is', async () => {
    await admin.clear();
    await admin.loadFixture();
    await admin.setFormat(2);
    later(admin.clear);
    const before = await admin.contents();
    const error = await rejectionOf(open({ service: 'fixture' }));
    expect(error.code).to.equal('ERR_IPCM_NEWER_FORMAT');
    expect(await admin.contents()).to.eql(before);
  });

  it('shares its route with a bus, and outlasts it', async () => {
    const bus = await spawnTestBus(protocol, placeOf(protocol, route()), later);
    const store = await addLease(await open());
    await store.commit(commitOf('first', 1, [stateOf('a')]));
    await store.close();
    await bus.destroy();
    expect(await (await open()).load(['a'])).to.eql([stateOf('a')]);
  });
}

export function acrossProcesses({ protocol, route, open, admin }) {
  it('is created by several processes at once, and keeps none of them alive', async () => {
    await admin.clear();
    const place = { route: route(), service: 'shared', options: {} };
    const write = (lease) => {
      const job = { module: new URL('index.js', protocol.module), place, lease, commits: 30 };
      return promisify(execFile)(process.execPath, [WRITER, JSON.stringify(job)]);
    };
    await Promise.all([...'abc'].map(write));
    expect(await (await open(place)).keys('', '', 100)).to.have.length(90);
  });
}
