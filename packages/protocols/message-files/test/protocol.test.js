import * as fs from 'node:fs';
import { join } from 'node:path';
import messageFiles from '@ipcm/protocol-message-files';
import { expect } from 'chai';
import sinon from 'sinon';
import { drainsWhenFull } from '../../../../test/servers/cases/full.js';
import { busForEachTest, rejectionOf, textsOf } from '../../base/test/links.js';

describe('message-files', () => {
  const bus = busForEachTest(messageFiles);
  const inStore = (...parts) => join(bus.place.route, 'ipcm-test', ...parts);
  const filesBelow = (folder) => fs.readdirSync(folder, { recursive: true }).sort();
  const pathsLike = (pattern) =>
    filesBelow(inStore())
      .filter((path) => pattern.test(path))
      .map((path) => inStore(path));

  async function sendAs(address, ...texts) {
    const { link } = await bus.open(address);
    for (const text of texts) await link.send('reader', Buffer.from(text));
    await link.close(0);
  }

  function useFixture() {
    fs.rmSync(inStore(), { recursive: true });
    fs.cpSync(new URL('fixtures/version-1', import.meta.url), inStore(), { recursive: true });
  }

  it('sets damaged files aside with a warning, and delivers the rest', async () => {
    const reader = await bus.open('reader');
    await sendAs('writer', 'emptied', 'first', 'flipped', 'cut short', 'last');
    const [emptied, , flipped, cut] = pathsLike(/mail.\d/);
    fs.truncateSync(emptied);
    fs.writeFileSync(flipped, fs.readFileSync(flipped).fill('F', 8, 9));
    fs.truncateSync(cut, 10);
    expect(textsOf(await reader.link.take(9))).to.deep.equal(['first', 'last']);
    const aside = pathsLike(/^damaged./);
    expect(aside).to.have.lengthOf(3);
    for (const [i, path] of aside.entries()) expect(reader.warnings[i].message).to.include(path);
  });

  it('delivers the mail behind a damaged bookmark', async () => {
    const { link } = await bus.open('reader');
    await link.ack([], 'mark');
    await link.close(Infinity);
    await sendAs('writer', 'kept');
    fs.truncateSync(pathsLike(/bookmark$/)[0]);
    const next = await bus.open('reader');
    expect(next.link.bookmark).to.equal(undefined);
    expect(next.warnings).to.have.lengthOf(1);
    expect(textsOf(await next.link.take(9))).to.deep.equal(['kept']);
  });

  drainsWhenFull('the disk', { protocol: 'message-files', disk: '2m' });
  drainsWhenFull('the table of inodes', { protocol: 'message-files', disk: '20m,nr_inodes=120' });

  it('keeps the order between senders that take turns', async () => {
    const reader = await bus.open('reader');
    const writers = [await bus.open('a'), await bus.open('b'), await bus.open('c')];
    const texts = Array.from({ length: 300 }, (_, n) => `${n}`);
    for (const text of texts) await writers[text % 3].link.send('reader', Buffer.from(text));
    expect(textsOf(await reader.link.take(300))).to.deep.equal(texts);
  });

  it('puts new mail after old when the clock has been set back', async () => {
    const reader = await bus.open('reader');
    const clock = sinon.useFakeTimers({ now: Date.now() + 3_600_000, toFake: ['Date'] });
    await sendAs('early', 'old').finally(() => clock.restore());
    await sendAs('late', 'new');
    expect(textsOf(await reader.link.take(9))).to.deep.equal(['old', 'new']);
  });

  it("removes only its own files from a user's route", async () => {
    fs.writeFileSync(join(bus.place.route, 'mine.txt'), 'mine');
    await (await bus.open('reader')).link.close(Infinity);
    await sendAs('writer', 'unread');
    await messageFiles.unspawn(bus.place);
    expect(filesBelow(bus.place.route)).to.deep.equal(['mine.txt']);
  });

  it('opens a store of format version 1', async () => {
    useFixture();
    await messageFiles.spawn(bus.place);
    await sendAs('writer', 'new');
    const { link, warnings } = await bus.open('reader');
    expect(textsOf(await link.take(9))).to.deep.equal(['second', 'third', 'new']);
    expect(link.bookmark).to.equal('after first');
    expect(await link.notes('')).to.deep.equal(new Map([['greeting', 'hello']]));
    expect(warnings).to.be.empty;
  });

  it('refuses a store of a newer format, and leaves it untouched', async () => {
    useFixture();
    const format = fs.readFileSync(inStore('format'), 'utf8');
    fs.writeFileSync(inStore('format'), format.replace('"version":1', '"version":2'));
    const before = filesBelow(inStore());
    for (const step of [messageFiles.spawn, () => bus.open('reader'), messageFiles.unspawn]) {
      expect((await rejectionOf(() => step(bus.place))).code).to.equal('ERR_IPCM_NEWER_FORMAT');
    }
    expect(filesBelow(inStore())).to.deep.equal(before);
    fs.rmSync(inStore(), { recursive: true });
  });
});
