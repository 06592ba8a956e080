import { expect } from 'chai';
import { COMMAND } from '../cli/shell.js';
import { expectCode } from '../support/outcomes.js';
import { runNode } from '../support/program.js';
import { onEachProtocol, useScene } from './scene.js';

async function listen(scene, room, defers) {
  const stream = room.stream.listen({ defers });
  const first = stream.next();
  first.catch(() => {});
  await scene.line(`${room.name} listening`);
  return { stream, first };
}

onEachProtocol('a generator that waits for events', (scene) => {
  it('frees the mailbox for the rest of its stream with defer()', async () => {
    const room = await scene.start('room');
    const { stream, first } = await listen(scene, room, true);
    await room.call.say('one');
    expect(await first).to.include({ value: 'one' });
    const second = stream.next();
    await room.call.say('two');
    expect(await second).to.include({ value: 'two' });
    await stream.return();
    await scene.line('room stream closed');
  });

  it('is ended by a stop, before on_cleanup', async () => {
    const room = await scene.start('room', { shutdownTimeout: 2000 });
    const { first } = await listen(scene, room, true);
    await Promise.all([room.stop(), expectCode(first, 'STOPPING')]);
    expect(scene.lines().slice(-2)).to.eql(['room stream closed', 'room cleanup stopped']);
  });

  it('is named, with the cure, by a call that times out behind it', async () => {
    const room = await scene.start('room');
    await listen(scene, room, false);
    const why = /step of the stream listen, which had held the mailbox for \d+ ms.*defer\(\)/;
    await expectCode(room.with({ timeout: 1500 }).call.say('hi'), 'TIMEOUT', why);
  });
});

describe('the holder of a mailbox', () => {
  const scene = useScene('unix-socket');

  it('is named by a call that waited behind it, queued or for credit, and not by its own', async () => {
    const { call } = (await scene.start('service', { mailboxLimit: 2 })).with({ timeout: 1500 });
    const why = /behind hang, which had held the mailbox for \d+ ms.*defer\(\).*concurrency/;
    await Promise.all([
      expectCode(call.hang(), 'TIMEOUT', /within 1500 ms\.$/),
      expectCode(call.id(), 'TIMEOUT', why),
      expectCode(call.id(), 'TIMEOUT', why),
    ]);
  });

  it('is told from a stream that waits outside, by inspect() and by ipcm top', async () => {
    const [free, held] = [await scene.start('free'), await scene.start('held')];
    await listen(scene, free, true);
    await listen(scene, held, false);
    const [[ofFree], [ofHeld]] = [await free.inspect(), await held.inspect()];
    const deferred = [{ name: 'listen', isStream: true, count: 1 }];
    expect(ofFree).to.deep.include({ running: [], deferred });
    expect(ofHeld.deferred).to.eql([]);
    expect(ofHeld.running[0]).to.include({ name: 'listen', isStream: true });
    const words = [COMMAND, 'top', '--count', '1', '--bus', scene.bus.info];
    const { stdout, stderr } = await runNode(scene.stage, words).ended;
    expect(stdout, stderr).to.match(/^free .* listen: 1 stream waiting$/m);
    expect(stdout).to.match(/^held .* stream listen \S+s$/m);
  });
});
