import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { pidIsRunning } from '@ipcm/runtime';
import { expect } from 'chai';
import { Probe } from '#fixtures/probe';
import { eventually, expectCode } from '#support/outcomes';
import { inEach, ISOLATED, PLACEMENTS, useStage } from '#support/stage';

const starts = (stage) => stage.lines().filter((line) => line === 'start').length;

inEach(PLACEMENTS, 'restart', (stage) => {
  const startProbe = (options, quirks) =>
    stage.start(Probe, { args: [stage.journal, quirks], backoff: { min: 1 }, ...options });

  it('fails the calls that the dead instance had, runs none twice, and holds later ones', async () => {
    const probe = await startProbe({ restart: 'transient' });
    const restarted = once(probe, 'restart');
    void probe.send('throw');
    await expectCode(probe.call.note('lost'), 'PEER_GONE');
    await probe.call.note('held');
    expect((await restarted)[0])
      .to.include({ reason: 'crashed', restarts: 1 })
      .and.nested.include({ 'error.message': 'hook broke' });
    expect(stage.lines()).to.eql(['start', 'cleanup crashed', 'start', 'held']);
    expect(stage.log().match(/Restarting it.*\n.*hook broke/g)).to.have.length(1);
  });

  it("holds another service's calls during a restart too", async () => {
    const probe = await startProbe({ restart: 'permanent', backoff: { min: 300 } });
    const other = await stage.start(Probe);
    await Promise.all([once(probe, 'restart'), probe.call.end()]);
    await probe.call.end();
    await eventually(() => stage.log().includes('Restarting it in 300 ms'));
    expect(await other.call.relay(probe.name, 'echo', ['waited'])).to.equal('waited');
  });

  it('restarts after an end of its own only if permanent, and never after stop or kill', async () => {
    const transient = await startProbe({ restart: 'transient' });
    await transient.call.end();
    expect(await transient.exited).to.include({ reason: 'ended' });
    for (const verb of ['stop', 'kill']) await (await startProbe({ restart: 'permanent' }))[verb]();
    expect(starts(stage)).to.equal(3);
  });

  it('does not retry a first start', async () => {
    await expectCode(
      startProbe({ restart: 'permanent' }, { failStart: true }),
      'START_FAILED',
      /no database/,
    );
    expect(starts(stage)).to.equal(1);
  });

  it('gives up with the real error when restarts keep failing, however short the window', async () => {
    const probe = await startProbe(
      { restart: 'permanent', maxRestarts: 2, within: 1 },
      { failStart: stage.path('broken') },
    );
    const { exited } = probe;
    stage.write('broken', '');
    await probe.call.end();
    await expectCode(probe.call.echo(), 'PEER_GONE', /no database/);
    expect(await exited)
      .to.include({ reason: 'crashed' })
      .and.nested.include({ 'error.code': 'E_DB' });
    expect(starts(stage)).to.equal(3);
  });

  it('stops during the pause before a restart', async () => {
    const probe = await startProbe({ restart: 'permanent', backoff: { min: 1e6 } });
    await Promise.all([once(probe, 'restart'), probe.call.end()]);
    await probe.call.end();
    await eventually(() => stage.log().includes('Restarting it in 1000000 ms'));
    const held = expectCode(probe.call.echo(), 'PEER_GONE');
    await probe.stop();
    await held;
    expect(starts(stage)).to.equal(2);
  });

  it('stops during the on_start of a restart', async () => {
    const probe = await startProbe(
      { restart: 'permanent', shutdownTimeout: 200 },
      { startGate: stage.write('gate', '') },
    );
    rmSync(stage.path('gate'));
    await probe.call.end();
    await eventually(() => starts(stage) === 2);
    await probe.stop();
    stage.write('gate', '');
    expect(probe.childPid && pidIsRunning(probe.childPid)).not.to.equal(1);
    expect(await probe.ready()).to.equal(false);
  });

  it('brings nested services back under their names', async () => {
    const probe = await startProbe({ restart: 'transient' });
    await probe.call.nest(['process']);
    await Promise.all([once(probe, 'restart'), probe.send('throw')]);
    expect(await probe.call.nest(['process'])).to.have.length(2);
  });

  it('publishes starts, exits, restarts and calls to diagnostics channels', async () => {
    const events = [];
    for (const name of ['start', 'exit', 'restart', 'call:start', 'call:end']) {
      const listener = (message) =>
        events.push(
          `${name} ${message.name ?? message.method} ${message.exit?.reason ?? message.ok ?? ''}`.trim(),
        );
      subscribe(`ipcm:${name}`, listener);
      stage.after(() => unsubscribe(`ipcm:${name}`, listener));
    }
    const probe = await startProbe({ name: 'p', restart: 'permanent' });
    await Promise.all([once(probe, 'restart'), probe.call.end()]);
    expect(events).to.eql([
      'start p',
      'call:start end',
      'call:end end true',
      'exit p ended',
      'start p',
      'restart p ended',
    ]);
  });
});

inEach(ISOLATED, 'limits', (stage) => {
  it('kills a service whose event loop is blocked, as a crash', async () => {
    const probe = await stage.start(Probe, { watchdog: 1000, restart: 'transient' });
    await expectCode(probe.call.block(), 'PEER_GONE', /watchdog/);
    expect(await probe.call.echo('again')).to.equal('again');
  });

  it('recycles a service that has grown too large, once it has drained', async () => {
    const probe = await stage.start(Probe, {
      args: [stage.journal],
      maxMemory: 250e6,
      restart: 'transient',
      shutdownTimeout: 30_000,
    });
    const restarted = once(probe, 'restart');
    const calls = [probe.call.grow(260e6), probe.call.gated(stage.path('gate'), 'drained')];
    while (await probe.ready()) await probe.inspect();
    calls.push(probe.call.echo('held'));
    stage.write('gate', '');
    expect(await Promise.all(calls)).to.eql([undefined, 'drained', 'held']);
    expect((await restarted)[0].error.message).to.include('maxMemory');
  });
});

describe('the watchdog', () => {
  const stage = useStage();

  it("does not take its starter's blocked event loop for the service's", async () => {
    const probe = await stage.start(Probe, { watchdog: 600 });
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
    await probe.call.recordSlowly(1, 200);
    expect(await probe.ready()).to.equal(true);
  });
});
