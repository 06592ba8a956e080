import memory from '@ipcm/protocol-memory';
import { expect } from 'chai';
import sinon from 'sinon';
import { busForEachTest, openPeer, textsOf } from '../../base/test/links.js';

describe('memory', () => {
  const bus = busForEachTest(memory);

  it('shares its buses with another copy of the package', async () => {
    const { default: copy } = await import('../dist/protocol.js?copy');
    const reader = await bus.open('reader');
    const writer = await openPeer(copy, bus.place, 'writer');
    writer.link.send('reader', Buffer.from('hello'));
    expect(textsOf(await reader.link.take(9))).to.deep.equal(['hello']);
  });

  describe('under a fake clock', () => {
    let clock;
    beforeEach(() => (clock = sinon.useFakeTimers()));
    afterEach(() => clock.restore());

    it('delivers while the clock stands still', async () => {
      const [reader, writer] = [await bus.open('reader'), await bus.open('writer')];
      const woken = reader.news();
      writer.link.send('reader', Buffer.from('hello'));
      await woken;
      expect(textsOf(await reader.link.take(9))).to.deep.equal(['hello']);
      expect(clock.countTimers()).to.equal(0);
    });

    it('ends a suspension on time, even one too long for a single timer', async () => {
      const [sleeper, watcher] = [await bus.open('sleeper'), await bus.open('watcher')];
      const year = 365 * 24 * 3600 * 1000;
      await sleeper.link.close(year);
      clock.tick(year - 1);
      expect(await watcher.link.peers('sleeper')).to.have.lengthOf(1);
      clock.tick(1);
      expect(await watcher.link.peers('sleeper')).to.be.empty;
    });

    it('does not let an old suspension end a new holder', async () => {
      await (await bus.open('sleeper')).link.close(1000);
      const { link } = await bus.open('sleeper');
      clock.tick(1000);
      expect(await link.peers('')).to.deep.equal([
        { address: 'sleeper', record: '', active: true },
      ]);
    });
  });
});
