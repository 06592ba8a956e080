import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { attach, connect, reconnect } from '@ipcm/runtime';
import { expect } from 'chai';
import { Money, Probe } from '#fixtures/probe';
import { expectCode, range } from '#support/outcomes';
import { useStage } from '#support/stage';

describe('a store that version 1 of the formats wrote', () => {
  const stage = useStage();
  let bus, info;

  // Never write this fixture again: it stands for what users have on their disks.
  beforeEach(async () => {
    const fixture = JSON.parse(readFileSync(new URL('version-1.json', import.meta.url)));
    for (const [path, bytes] of Object.entries(fixture.files)) {
      if (bytes === null) mkdirSync(stage.path('store', path), { recursive: true, mode: 0o700 });
      else writeFileSync(stage.path('store', path), bytes, 'base64');
    }
    info = JSON.stringify({ ...fixture.info, route: stage.path('store') });
    bus = await stage.bus({ protocol: 'message-files', route: stage.path('store'), name: 'Shop' });
  });

  it('gives a service its mail, in order', async () => {
    const probe = await stage.start(Probe, { bus: info, name: 'Läger 1' });
    const rich = new Map([
      [
        1n,
        [
          new Date(0),
          Buffer.from('bytes'),
          undefined,
          new Money(5n),
          new Set([/a/g]),
          new Float64Array([0.5]),
        ],
      ],
    ]);
    expect(await probe.call.recorded()).to.eql(['first', rich, 'plain']);
  });

  it('gives a suspended client what it had not read, and has the counts', async () => {
    const name = 'x'.repeat(200);
    await expectCode(connect(info, name), 'NAME_TAKEN', /suspended/);
    const client = await reconnect(info, name);
    expect(client.getMessages()).to.eql([
      { id: 'kept', from: 'sender', to: name, stamp: 1, broadcast: false, content: 'unread' },
    ]);
    expect(await client.readStats('sender')).to.eql({
      sent: { [name]: 2, 'Läger 1': 1 },
      read: {},
    });
  });

  it('has the dead letter', async () => {
    const [letter, ...others] = await bus.deadLetters();
    expect(letter).to.deep.include({
      to: 'Läger 1',
      attempts: 3,
      call: { method: 'exit', args: [1] },
    });
    expect([letter.error, others]).to.eql([
      'The service crashed: Its process exited with code 1.',
      [],
    ]);
  });
});

describe('stored mail', () => {
  const stage = useStage({ protocol: 'message-files' });
  const options = () => ({ route: stage.path('store'), name: 'worker', args: [stage.journal] });

  it('does not hold up the reply that a handler waits for, however long the backlog', async () => {
    const worker = await stage.start(Probe, options());
    const other = await stage.start(Probe, { ...options(), name: 'other' });
    await worker.cast.relay(other.name, 'gated', [stage.path('gate')]);
    await stage.line('waiting');
    await Promise.all(range(5000).map((number) => worker.cast.record(number)));
    expect((await worker.inspect())[0].mailbox).to.be.below(2100);
    stage.write('gate', '');
    expect(await worker.call.recorded()).to.eql(range(5000));
  });

  it('is left to the next holder by a stop that has no time for it, with none run twice', async () => {
    const first = await stage.start(Probe, { ...options(), shutdownTimeout: 4000 });
    await Promise.all([
      first.cast.gated(stage.path('gate')),
      ...range(3).map((number) => first.cast.note(number)),
    ]);
    await stage.line('waiting');
    const stopped = first.stop();
    while ((await first.inspect())[0].state !== 'draining');
    // Past half of the shutdownTimeout, which no event marks.
    await sleep(2300);
    stage.write('gate', '');
    await stopped;
    expect(stage.lines()).not.to.include('0');
    await (await stage.start(Probe, options())).call.echo();
    expect(stage.lines().filter((line) => /^\d/.test(line))).to.eql(['0', '1', '2']);
  });

  it('skips a call whose cancellation has overtaken it', async () => {
    const worker = await stage.start(Probe, options());
    await Promise.all([
      worker.cast.gated(stage.path('gate')),
      ...range(3000).map(() => worker.cast.echo()),
    ]);
    await expectCode(worker.with({ timeout: 100 }).call.record('late'), 'TIMEOUT');
    await worker.inspect();
    stage.write('gate', '');
    expect(await worker.call.recorded()).to.eql([]);
  });

  it('goes with a service whose name was made up', async () => {
    const worker = await stage.start(Probe, { route: stage.path('store'), restart: 'permanent' });
    await worker.stop();
    await expectCode(attach(worker.info, worker.name), 'NO_SUCH_PEER');
  });
});
