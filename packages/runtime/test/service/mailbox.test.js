import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { Hooked } from '#fixtures/hooked';
import { Probe } from '#fixtures/probe';
import { eventually, expectCode, range, rejectionOf } from '#support/outcomes';
import { inEach, PLACEMENTS, useStage } from '#support/stage';

const waiting = (stage, count) =>
  eventually(() => stage.lines().filter((line) => line === 'waiting').length === count);

inEach(PLACEMENTS, 'the mailbox', (stage) => {
  it('runs one handler or hook at a time', async () => {
    const hooked = await stage.start(Hooked, { args: [stage.journal], interval: 1 });
    await Promise.all(range(50).map(() => hooked.call.work()));
    const { ticks, overlaps } = await hooked.call.counts();
    expect(overlaps).to.equal(0);
    expect(ticks).to.be.above(0);
  });

  it('runs as many as concurrency allows, each with its own ctx.request', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal], concurrency: 3 });
    const calls = range(5).map(() => probe.call.requestAcross(stage.path('gate')));
    await waiting(stage, 3);
    const [{ mailbox, running }] = await probe.inspect();
    expect([mailbox, running.map(({ name }) => name)]).to.eql([2, Array(3).fill('requestAcross')]);
    stage.write('gate', '');
    const answers = await Promise.all(calls);
    for (const [before, after, attempt] of answers) expect([after, attempt]).to.eql([before, 1]);
    expect(new Set(answers.map(([id]) => id)).size).to.equal(5);
  });

  it('is freed by defer, whose reply comes later', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal] });
    const parked = probe.call.park();
    expect(await probe.call.echo('in between')).to.equal('in between');
    stage.write('journal.gate', '');
    await stage.line('own request true');
    await probe.call.release('at last');
    expect(await parked).to.equal('at last');
  });

  it('gives timers their turn under a flood', async () => {
    const hooked = await stage.start(Hooked, { args: [stage.journal], interval: 1 });
    const ticks = await Promise.all(range(1000).map(() => hooked.call.spin()));
    expect(ticks.at(-1) - ticks[0]).to.be.above(3);
  });

  it('gives signals and should_end their turn under a flood that never pauses', async () => {
    const options = { args: [stage.journal], signals: ['SIGUSR2'], mailboxLimit: 100 };
    const hooked = await stage.start(Hooked, options);
    const flood = range(300).map(async () => {
      for (;;) await hooked.call.spin();
    });
    const ended = Promise.allSettled(flood);
    await hooked.call.spin();
    process.kill(hooked.servicePid, 'SIGUSR2');
    await stage.line('signal SIGUSR2');
    await hooked.call.finish(true);
    expect(await hooked.exited).to.include({ reason: 'ended' });
    await ended;
  });

  it('makes a sender wait at the limit, and loses nothing', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal], mailboxLimit: 10 });
    let taken = 0;
    const casts = [
      probe.cast.gated(stage.path('gate')),
      ...range(100).map((number) => probe.cast.record(number)),
    ];
    for (const cast of casts) void cast.then(() => taken++);
    await stage.line('waiting');
    expect([(await probe.inspect())[0].mailbox, taken]).to.eql([9, 10]);
    await expectCode(probe.with({ timeout: 5 }).cast.record('impatient'), 'TIMEOUT');
    stage.write('gate', '');
    await Promise.all(casts);
    expect(await probe.call.recorded()).to.eql(range(100));
  });

  it('counts bytes as well as messages', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal] });
    const casts = [
      probe.cast.gated(stage.path('gate')),
      ...range(30).map(() => probe.cast.echo(Buffer.alloc(2 ** 20))),
    ];
    await casts[16];
    expect((await probe.inspect())[0].mailbox).to.equal(16);
    stage.write('gate', '');
    await Promise.all(casts);
  });

  it("with overflow 'reject', refuses at the limit and takes more once there is room", async () => {
    const probe = await stage.start(Probe, { mailboxLimit: 3, overflow: 'reject' });
    for (const round of range(3)) {
      const accepted = range(3).map(() => probe.call.recordSlowly(round));
      await Promise.all([
        expectCode(probe.call.echo(), 'MAILBOX_FULL', /limit/),
        expectCode(probe.cast.echo(), 'MAILBOX_FULL'),
        ...accepted,
      ]);
    }
    expect(await probe.call.recorded()).to.have.length(9);
  });

  it('serves another sender while one floods', async () => {
    const probe = await stage.start(Probe, { mailboxLimit: 2000 });
    const other = await attach(probe.info, probe.name);
    const flood = range(3000).map((number) => probe.cast.recordSlowly(number, 5).catch(() => {}));
    await flood[1999];
    expect((await other.call.recorded()).length).to.be.below(1000);
  });

  it('names a cycle of waits in a warning, and in the timeout', async () => {
    const options = { exposeErrorDetails: true };
    const [a] = [
      await stage.start(Probe, { ...options, name: 'a' }),
      await stage.start(Probe, { ...options, name: 'b' }),
    ];
    const cycle = 'a.relay → b.relay → a.echo';
    const error = await rejectionOf(
      a.with({ timeout: 2000 }).call.relay('b', 'relay', ['a', 'echo']),
    );
    expect(error.message).to.include(cycle);
    expect(stage.log().split(cycle)).to.have.length(2);
  });

  it('names a service that waits for itself', async () => {
    const self = await stage.start(Probe, { name: 'self', exposeErrorDetails: true });
    await expectCode(
      self.call.relay('self', 'echo', [], 1500),
      'TIMEOUT',
      /self\.relay → self\.echo/,
    );
  });

  it('names a cycle whose last call was slow to leave', async () => {
    const self = await stage.start(Probe, { name: 'self' });
    await self.cast.relayThenBlock('self', 600);
    await eventually(() => stage.log().includes('self.relayThenBlock → self.echo'));
    await self.kill();
  });

  it('sees no cycle in a call that is only slow', async () => {
    const a = await stage.start(Probe, { exposeErrorDetails: true });
    const b = await stage.start(Probe);
    const error = await expectCode(a.call.relay(b.name, 'hang', [], 200), 'TIMEOUT');
    expect(error.message + stage.log()).not.to.include('→');
  });
});

describe('a sender that never awaits', () => {
  const stage = useStage();

  it('meets a stated limit', async () => {
    const probe = await stage.start(Probe, { mailboxLimit: 1 });
    const casts = range(100_001).map(() => probe.cast.hang().catch(() => {}));
    await expectCode(probe.cast.hang(), 'MAILBOX_FULL', /100000 messages/);
    await probe.kill();
    await Promise.all(casts);
  });
});
