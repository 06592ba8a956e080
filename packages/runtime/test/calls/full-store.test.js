import { PassThrough, Readable } from 'node:stream';
import { IpcmError } from '@ipcm/protocol-base';
import memory from '@ipcm/protocol-memory';
import { callback } from '@ipcm/runtime';
import { expect } from 'chai';
import { Importer } from '#fixtures/importer';
import { Room } from '#fixtures/room';
import { expectCode } from '#support/outcomes';
import { useStage } from '#support/stage';

describe('a full store', () => {
  const stage = useStage({ runIn: 'inline' });

  /** It refuses each frame that has `text`, and then as many more as `alsoRefused`. */
  async function startOnStore(service, text, { alsoRefused = 0, silently = false } = {}) {
    let left = 0;
    async function connect(...args) {
      const link = await memory.connect(...args);
      const send = link.send.bind(link);
      link.send = async (address, frame) => {
        await new Promise(setImmediate);
        if (Buffer.from(frame).includes(text)) left = alsoRefused;
        else if (left-- <= 0) return send(address, frame);
        if (!silently) throw new IpcmError('ERR_IPCM_UNREACHABLE', 'The store is full.');
      };
      return link;
    }
    const bus = await stage.bus({ protocol: { ...memory, connect } });
    return (await stage.start(service, { bus })).with({ timeout: 0 });
  }

  it('frees a handler whose callback could not answer, once there is room', async () => {
    const importer = await startOnStore(Importer, 'too much', { alsoRefused: 1 });
    await expectCode(importer.call.ask({ fn: callback(() => 'too much') }), 'UNREACHABLE', /full/);
    expect(await importer.call.outcomes()).to.eql(['AbortError']);
  });

  it('settles an upload whose reply it has refused, once there is room', async () => {
    const importer = await startOnStore(Importer, '["too much"]', { alsoRefused: 1 });
    await expectCode(importer.call.take(Readable.from(['too much'])), 'UNREACHABLE', /full/);
  });

  for (const silently of [false, true]) {
    it(`never passes off an upload with a gap as whole${silently ? ', nor does a link that loses a frame' : ''}`, async () => {
      const importer = await startOnStore(Importer, 'too much', { silently });
      const items = new PassThrough({ objectMode: true });
      items.write('too much'.repeat(50_000));
      items.end('last');
      await expectCode(importer.call.take(items), 'UNREACHABLE');
      expect(await importer.call.outcomes()).to.have.length(1);
    });
  }

  it('never passes off a stream with a gap as whole', async () => {
    const importer = await startOnStore(Importer, '[6,"too much');
    const items = importer.stream.each('too much'.repeat(50_000), 'last');
    await expectCode(items.next(), 'UNREACHABLE', /lost on its way/);
  });

  it('ends a subscription whose event it has refused, once there is room', async () => {
    const room = await startOnStore(Room, '[6,"too much"', { alsoRefused: 1 });
    const said = await room.subscribe('said');
    await room.call.say('first');
    await room.cast.say('too much');
    expect((await said.next()).value).to.equal('first');
    await expectCode(said.next(), 'UNREACHABLE', /full/);
  });
});
