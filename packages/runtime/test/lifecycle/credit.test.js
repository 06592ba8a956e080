import { expect } from 'chai';
import { expectCode } from '../support/outcomes.js';
import lossy, { toLose } from './lossy.js';
import { useScene } from './scene.js';

describe('credit on a protocol that loses frames', () => {
  const scene = useScene(lossy);
  afterEach(() => expect(toLose.splice(0), 'the frames that never came').to.eql([]));

  async function recordedAfterLosing(...texts) {
    const sink = await scene.start('sink', { mailboxLimit: 1 });
    toLose.push(...texts);
    for (const text of ['first', 'second', 'third']) await sink.cast.record(text);
    return sink.call.recorded();
  }

  it('comes back when its notice was lost', async () => {
    expect(await recordedAfterLosing('"credit"')).to.eql(['first', 'second', 'third']);
  });

  it('comes back when the message was lost, and the first question about it too', async () => {
    expect(await recordedAfterLosing('first', '"recount"')).to.eql(['second', 'third']);
  });

  it('does not come back for a message that is still in the mailbox', async () => {
    const sink = await scene.start('sink', { mailboxLimit: 2 });
    await sink.cast.job('A', ['wait', 'gate']);
    toLose.push('lost');
    await sink.cast.record('lost');
    await sink.cast.record('kept');
    await expectCode(sink.with({ timeout: 300 }).cast.record('too many'), 'TIMEOUT');
    scene.open('gate');
    expect(await sink.call.recorded()).to.eql(['kept']);
  });
});
