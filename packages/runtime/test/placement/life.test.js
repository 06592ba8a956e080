import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { attach, pidIsRunning } from '@ipcm/runtime';
import { expect } from 'chai';
import { Probe } from '#fixtures/probe';
import { expectCode, range } from '#support/outcomes';
import { runProgram } from '#support/program';
import { inEach, ISOLATED, PLACEMENTS, useStage } from '#support/stage';

const others = (pids) => pids.filter((pid) => pid !== process.pid);

inEach(PLACEMENTS, 'stopping', (stage) => {
  it('finishes accepted calls, refuses new ones, then cleans up', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal], mailboxLimit: 5 });
    const other = await attach(probe.info, probe.name);
    const accepted = [
      probe.call.gated(stage.path('gate'), 'first'),
      ...range(3).map((number) => probe.call.echo(number)),
    ];
    const stopped = Promise.all([probe.stop(), probe.stop()]);
    await expectCode(probe.call.echo(), 'STOPPING');
    while (await other.ready()) await other.inspect();
    await expectCode(other.call.echo(), 'STOPPING');
    stage.write('gate', '');
    expect(await Promise.all(accepted)).to.eql(['first', 0, 1, 2]);
    await stopped;
    expect(stage.lines()).to.eql(['start', 'waiting', 'passed', 'cleanup stopped']);
    expect(others([probe.servicePid]).filter(pidIsRunning)).to.eql([]);
    await expectCode(probe.call.echo(), 'PEER_GONE', /was stopped/);
  });

  it('handles what was sent before the stop, even if it was still waiting for credit', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal], mailboxLimit: 4 });
    for (const number of range(50)) void probe.cast.note(number);
    await probe.stop();
    expect(stage.lines()).to.eql(['start', ...range(50).map(String), 'cleanup stopped']);
  });

  it('kills a service whose on_cleanup never returns', async () => {
    const probe = await stage.start(Probe, {
      args: [stage.journal, { hangInCleanup: true }],
      shutdownTimeout: 200,
    });
    const exit = once(probe, 'exit');
    await probe.stop();
    expect((await exit)[0])
      .to.equal(await probe.exited)
      .and.include({ reason: 'killed' });
  });

  it('stops a service that is still starting', async () => {
    const bus = await stage.bus();
    const starting = stage.start(Probe, {
      bus,
      args: [stage.journal, { startGate: stage.path('gate') }],
    });
    starting.catch(() => {});
    await stage.line('start');
    const shutdown = bus.shutdown();
    stage.write('gate', '');
    await shutdown;
    await expectCode(starting, 'START_FAILED', /stopped/);
    expect(stage.lines()).to.eql(['start', 'cleanup stopped']);
  });

  it('delivers the reply of a handler that ends the service', async () => {
    const probe = await stage.start(Probe);
    expect(await probe.call.end()).to.equal('ending');
    expect(await probe.exited).to.include({ reason: 'ended' });
  });

  it('rejects open and queued calls on kill, without on_cleanup', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal], timeout: 0 });
    const calls = [probe.call.hang(), probe.call.echo()].map((call) =>
      expectCode(call, 'PEER_GONE', /was killed/),
    );
    await stage.line('waiting');
    await probe.kill();
    await Promise.all(calls);
    expect(stage.lines()).to.eql(['start', 'waiting']);
  });

  it('stops at the end of a using block', async () => {
    const probe = await stage.start(Probe);
    await probe[Symbol.asyncDispose]();
    expect(await probe.exited).to.include({ reason: 'stopped' });
  });
});

inEach(PLACEMENTS, 'nested services', (stage) => {
  for (const placements of [
    ['process', 'thread', 'inline'],
    ['thread', 'process', 'process'],
    ['inline', 'thread', 'thread'],
  ]) {
    it(`nests ${placements.join(', ')}, and stops each after its parent's clean-up`, async () => {
      const top = await stage.start(Probe, { args: [stage.journal, { label: 'top' }] });
      const pids = await top.call.nest(placements);
      expect(
        await top.call.relay('level2', 'relay', ['level1', 'relay', ['level0', 'echo', ['deep']]]),
      ).to.equal('deep');
      await top.stop();
      expect(stage.lines().slice(4)).to.eql(
        ['top', 'level2', 'level1', 'level0'].map((label) => `${label} cleanup stopped`),
      );
      expect(others(pids).filter(pidIsRunning)).to.eql([]);
    });
  }

  it('stops them last started first', async () => {
    const top = await stage.start(Probe);
    for (const label of ['a', 'b', 'c'])
      await top.call.startNested({ runIn: 'inline', args: [stage.journal, { label }] });
    await top.stop();
    expect(stage.lines().slice(3)).to.eql(
      ['c', 'b', 'a'].map((label) => `${label} cleanup stopped`),
    );
  });

  for (const verb of ['stop', 'kill']) {
    it(`leaves no process after ${verb}, even one that is blocked or ignores SIGTERM`, async () => {
      const top = await stage.start(Probe, { args: [stage.journal], shutdownTimeout: 600 });
      const pids = [
        ...(await top.call.nest(['process', 'process'])),
        ...(await top.call.spawnStubborn()),
      ];
      await (await attach(top.info, 'level0')).cast.block();
      await stage.line('level0 blocking');
      await top[verb]();
      expect(others(pids).filter(pidIsRunning)).to.eql([]);
    });
  }

  it("refuses a bus of the nested service's own", async () => {
    const top = await stage.start(Probe, { exposeErrorDetails: true });
    await expectCode(
      top.call.startNested({ protocol: 'memory' }),
      'BAD_OPTION',
      /that service's bus/,
    );
    await expectCode(
      top.call.startNested({ detached: true }),
      'UNSUPPORTED',
      /ends with its parent/,
    );
  });
});

inEach(ISOLATED, 'death', (stage, runIn) => {
  it('rejects open and queued calls after process.exit, and delivers the replies before it', async () => {
    const probe = await stage.start(Probe, { timeout: 0 });
    const [before, ...rest] = [probe.call.echo('before'), probe.call.exit(3), probe.call.echo()];
    await Promise.all(
      rest.map((call) => expectCode(call, 'PEER_GONE', new RegExp(`${runIn} exited with code 3`))),
    );
    expect(await before).to.equal('before');
    expect(await probe.exited).to.include({ reason: 'crashed', code: 3 });
  });

  for (const bytes of [10, 20e6]) {
    it(`delivers a reply of ${bytes} bytes that was produced just before an exit`, async () => {
      expect(await (await stage.start(Probe)).call.replyThenExit(bytes)).to.have.length(bytes);
    });
  }

  it('does not hold a finished reply behind a handler that blocks', async () => {
    const probe = await stage.start(Probe);
    const [reply] = [probe.call.echo('done'), probe.call.block().catch(() => {})];
    expect(await reply).to.equal('done');
  });

  it('ends the nested processes of one that has died, in order where they can', async () => {
    const top = await stage.start(Probe, { args: [stage.journal] });
    const [, nested] = await top.call.nest(['process']);
    await top.cast.exit(1);
    await top.exited;
    expect(pidIsRunning(nested)).to.equal(0);
    expect(stage.lines().at(-1)).to.match(/^level0 cleanup/);
  });

  it('writes to the files of redirect, and takes an environment', async () => {
    const redirect = { stdout: stage.write('out', 'kept\n'), stderr: stage.path('err') };
    const probe = await stage.start(Probe, { redirect, exec: { env: { PROBE: 'set' } } });
    await probe.call.print(1);
    expect(readFileSync(redirect.stdout, 'utf8')).to.match(/^kept\nline 0/);
    expect(await probe.call.where()).to.include({ env: 'set' });
    await expectCode(
      stage.start(Probe, { redirect: { stdout: stage.path('no', 'folder') } }),
      'START_FAILED',
      /redirect stdout/,
    );
  });
});

describe('a service in a process', () => {
  const stage = useStage();

  it('rejects open calls when it is killed, and says by what', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal], timeout: 0 });
    const call = expectCode(probe.call.hang(), 'PEER_GONE', /Probe-\w+\.hang.*SIGKILL/);
    await stage.line('waiting');
    process.kill(probe.servicePid, 'SIGKILL');
    await call;
    expect(await probe.exited).to.include({ reason: 'crashed', code: null, signal: 'SIGKILL' });
  });

  it('says so when it has run out of heap', async () => {
    const probe = await stage.start(Probe, {
      exec: {
        env: { NODE_OPTIONS: '--max-old-space-size=40' },
        wrapper: ['sh', '-c', 'ulimit -c 0; exec "$@"', 'sh'],
      },
    });
    await expectCode(probe.call.exhaustHeap(), 'PEER_GONE', /heap/);
  });

  for (const [usePosixExit, status] of [
    [false, { code: null, signal: 'SIGTERM' }],
    [true, { code: 143, signal: null }],
  ]) {
    it(`ends in order on SIGTERM, with usePosixExit ${usePosixExit}`, async () => {
      const probe = await stage.start(Probe, { args: [stage.journal], usePosixExit });
      await probe.call.noteAtExit();
      process.kill(probe.servicePid, 'SIGTERM');
      expect(await probe.exited).to.include({ reason: 'signal', ...status });
      expect(stage.lines()).to.eql([
        'start',
        'cleanup signal',
        ...(usePosixExit ? [] : ['exit listener']),
      ]);
    });
  }

  it('runs under a wrapper, in another directory', async () => {
    const probe = await stage.start(Probe, {
      exec: { wrapper: ['sh', '-c', '"$@"; true', 'sh'], cwd: stage.folder },
    });
    expect(await probe.call.where()).to.include({ pid: probe.servicePid, cwd: stage.folder });
    expect(probe.childPid).not.to.equal(probe.servicePid);
    await probe.kill();
    expect([probe.childPid, probe.servicePid].filter(pidIsRunning)).to.eql([]);
  });

  it('outlives a wrapper that forks and exits', async () => {
    const probe = await stage.start(Probe, {
      args: [stage.journal],
      exec: { wrapper: ['sh', '-c', '"$@" &', 'sh'] },
    });
    await probe.stop();
    expect(stage.lines()).to.eql(['start', 'cleanup stopped']);
  });

  it('fails to start with a program or a directory that is not there', async () => {
    await expectCode(
      stage.start(Probe, { exec: { wrapper: ['no-such-program'] } }),
      'START_FAILED',
      /no-such-program ENOENT/,
    );
    await expectCode(
      stage.start(Probe, { exec: { cwd: stage.path('nowhere') } }),
      'START_FAILED',
      /nowhere does not exist/,
    );
    await expectCode(
      stage.start(Probe, { exec: { wrapper: ['true'] } }),
      'START_FAILED',
      /before it was ready/,
    );
  });
});

describe('what a placement cannot isolate', () => {
  const stage = useStage();

  it('a thread in a blocking native call is killed when that returns', async () => {
    const fifo = stage.path('fifo');
    execFileSync('mkfifo', [fifo]);
    const probe = await stage.start(Probe, { runIn: 'thread' });
    await probe.cast.blockNatively(fifo);
    // This opens only once the thread has, which then waits in its read.
    const writer = await open(fifo, 'w');
    const killed = probe.kill();
    await writer.close();
    await killed;
    expect(await probe.exited).to.include({ reason: 'killed' });
  });

  for (const [call, code] of [
    ['exit(7)', 7],
    ["throwLater('exception')", 1],
  ]) {
    it(`inline, ${call} ends the host`, async () => {
      const program = runProgram(
        stage,
        `await (await start(Probe, { runIn: 'inline' })).cast.${call};`,
      );
      expect(await program.ended).to.include({ code });
    });
  }
});
