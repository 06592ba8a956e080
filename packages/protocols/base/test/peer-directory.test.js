import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createStore, PeerDirectory } from '@ipcm/protocol-base';
import { expect } from 'chai';

describe('PeerDirectory', () => {
  const format = { protocol: 'test', version: 1 };
  let place;
  beforeEach(() => {
    place = { route: mkdtempSync(join(tmpdir(), 'ipcm-test-')), bus: 'test' };
    createStore(place, format);
  });
  afterEach(() => rmSync(place.route, { recursive: true }));

  function claim(address, inbox) {
    const own = { address, holder: address, record: '', keep: false };
    return PeerDirectory.claim(place, format, own, inbox);
  }

  it('reports the end of a holder that closed its connections first, as a dying one does', async () => {
    const events = new EventTarget();
    const dying = await claim('dying', {});
    const peersChanged = () => events.dispatchEvent(new Event('change'));
    const watcher = await claim('watcher', { peersChanged });
    const first = await watcher.socketTo('dying');
    await once(first.end(), 'close');
    expect(await watcher.peers('dying')).to.have.lengthOf(1);
    await Promise.all([once(events, 'change'), dying.close(0)]);
    expect(await watcher.peers('dying')).to.be.empty;
    await watcher.close(0);
  });
});
