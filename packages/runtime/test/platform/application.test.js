import { readFileSync } from 'node:fs';
import { attach, pidIsRunning } from '@ipcm/runtime';
import { expect } from 'chai';
import { eventually, range } from '#support/outcomes';
import { leftInTmp, runProgram } from '#support/program';
import { inEach, ISOLATED, PLACEMENTS, useStage } from '#support/stage';

const allGone = (pids) => eventually(() => !pids.some(pidIsRunning));
const facts = async (program) => JSON.parse((await program.printed(/^[[{].*\n/m))[0]);

inEach(PLACEMENTS, 'a program with services', (stage, runIn) => {
  const starting = (more = '') =>
    `await start(Probe, { runIn: '${runIn}', args: ['journal'], ${more} })`;

  it('exits by itself after the last stop, and leaves no listener or file', async () => {
    const program = runProgram(
      stage,
      `
      const listeners = () => process.eventNames().map((name) => [name, process.listenerCount(name)]).join();
      process.stdout;
      const before = listeners();
      const probe = ${starting()};
      await probe.call.echo();
      await probe.stop();
      console.log(listeners() === before, process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout'), (await import('node:fs')).readdirSync('tmp'));`,
    );
    expect(await program.ended).to.include({ code: 0, stdout: 'true [] []\n', stderr: '' });
  });

  it('is kept alive by a running service, and ends with it', async () => {
    const program = runProgram(
      stage,
      `const { info, name } = ${starting()}; console.log(JSON.stringify([info, name]));`,
    );
    const probe = await attach(...(await facts(program)));
    expect(await probe.call.echo('alive')).to.equal('alive');
    await probe.stop();
    await probe.close();
    expect(await program.ended).to.include({ code: 0, stderr: '' });
    expect(leftInTmp(stage)).to.eql([]);
  });

  it('ends after unref, once its calls are answered, and stops the service in order', async () => {
    const program = runProgram(
      stage,
      `(${starting()}).unref().call.recordSlowly(1, 50).then(() => console.log('answered'));`,
    );
    expect(await program.ended).to.include({ code: 0, stdout: 'answered\n', stderr: '' });
    expect([stage.lines(), leftInTmp(stage)]).to.eql([['start', 'cleanup stopped'], []]);
  });

  for (const signal of ['SIGINT', 'SIGTERM']) {
    it(`on ${signal} to its group, finishes the call, cleans up once, and shows the signal`, async () => {
      const program = runProgram(
        stage,
        `
        const probe = ${starting()};
        void (async () => { while (await probe.ready()) await probe.inspect(); console.log('stopping'); })();
        console.log(await probe.call.gated('gate', 'finished'));
        for (;;) await probe.call.echo();`,
      );
      await stage.line('waiting');
      process.kill(-program.pid, signal);
      await program.printed(/stopping/);
      stage.write('gate', '');
      expect(await program.ended).to.include({
        signal,
        stdout: 'stopping\nfinished\n',
        stderr: '',
      });
      expect([stage.lines().slice(2), leftInTmp(stage)]).to.eql([
        ['passed', 'cleanup stopped'],
        [],
      ]);
    });
  }

  it('takes a signal that comes twice, as from npm and from the terminal, for one', async () => {
    const program = runProgram(
      stage,
      `
      ${starting()};
      process.emit('SIGINT', 'SIGINT');
      setImmediate(() => process.emit('SIGINT', 'SIGINT'));`,
    );
    expect(await program.ended).to.include({ signal: 'SIGINT' });
    await stage.line('cleanup stopped');
  });

  it('kills on a second signal', async () => {
    const program = runProgram(
      stage,
      `
      const probe = await start(Probe, { runIn: '${runIn}', args: ['journal', { hangInCleanup: true }], shutdownTimeout: 0 });
      console.log(JSON.stringify([probe.servicePid]));`,
    );
    const pids = await facts(program);
    process.kill(program.pid, 'SIGINT');
    await stage.line('cleanup stopped');
    process.kill(program.pid, 'SIGINT');
    expect(await program.ended).to.include({ signal: 'SIGINT' });
    await allGone(pids);
  });

  it('leaves a signal to an application that handles it', async () => {
    const program = runProgram(
      stage,
      `
      process.once('SIGINT', async () => { console.log(await probe.call.echo('still here')); await probe.stop(); });
      const probe = ${starting()};
      console.log('up');`,
    );
    await program.printed(/up/);
    process.kill(-program.pid, 'SIGINT');
    expect(await program.ended).to.include({ code: 0, stdout: 'up\nstill here\n' });
  });

  it('leaves no process or folder when it is killed, whatever its services are doing', async () => {
    const program = runProgram(
      stage,
      `
      const top = ${starting()};
      const pids = [...(await top.call.nest(['process', 'thread', 'process'])), ...(await top.call.spawnStubborn())];
      for (const name of ['level0', 'level2']) await (await attach(top.info, name)).cast.block();
      console.log(JSON.stringify(pids));`,
    );
    const pids = await facts(program);
    await Promise.all([stage.line('level0 blocking'), stage.line('level2 blocking')]);
    process.kill(program.pid, 'SIGKILL');
    await allGone(pids);
    await eventually(() => leftInTmp(stage).length === 0);
  });
});

inEach(ISOLATED, 'what a service prints', (stage, runIn) => {
  for (const [how, then] of [
    ['process.exit', "await probe.call.print(3000, 'exit').catch(() => {});"],
    [
      'kill',
      "void probe.cast.print(3000, 'block'); while (!readFileSync('journal', 'utf8').includes('blocking')) await probe.ready(1).then(() => new Promise(setImmediate)); await probe.kill();",
    ],
  ]) {
    it(`comes out whole and in order before ${how}`, async () => {
      const program = runProgram(
        stage,
        `import { readFileSync } from 'node:fs'; const probe = await start(Probe, { runIn: '${runIn}', args: ['journal'] }); ${then}`,
      );
      const { stdout } = await program.ended;
      expect(
        stdout
          .trim()
          .split('\n')
          .map((line) => Number(line.split(' ')[1])),
      ).to.eql(range(3000));
    });
  }

  it('goes to the files of redirect, apart from ctx.debug', async () => {
    const program = runProgram(
      stage,
      `const probe = await start(Probe, { runIn: '${runIn}', redirect: { stdout: 'out', stderr: 'err' } }); await probe.call.shout(); await probe.stop();`,
    );
    expect(await program.ended).to.include({ stdout: '', stderr: 'debug 7\n' });
    expect(['out', 'err'].map((name) => readFileSync(stage.path(name), 'utf8'))).to.eql([
      'out\n',
      'err\n',
    ]);
  });
});

describe('a program that ends', () => {
  const stage = useStage();

  it('after it has killed an inline service has all that this printed come out', async () => {
    const program = runProgram(
      stage,
      "const probe = await start(Probe, { runIn: 'inline' }); await probe.call.print(3000); await probe.kill();",
    );
    expect((await program.ended).stdout.match(/(?<=^line )\d+/gm).map(Number)).to.eql(range(3000));
  });

  it('by process.exit has its services clean up', async () => {
    const program = runProgram(
      stage,
      "await start(Probe, { args: ['journal'] }); process.exit(4);",
    );
    expect(await program.ended).to.include({ code: 4, stderr: '' });
    expect([stage.lines(), leftInTmp(stage)]).to.eql([['start', 'cleanup stopped'], []]);
  });

  for (const [how, last] of [
    ['by itself', ''],
    ['by SIGKILL', "process.kill(process.pid, 'SIGKILL');"],
  ]) {
    it(`${how} leaves its bus to a detached service, which removes it`, async () => {
      const program = runProgram(
        stage,
        `
        const daemon = await start(Probe, { detached: true, args: ['journal'] });
        console.log(JSON.stringify([daemon.info, daemon.name, daemon.servicePid])); ${last}`,
      );
      const [info, name, pid] = await facts(program);
      stage.after(() => pidIsRunning(pid) && process.kill(pid, 'SIGKILL'));
      await program.ended;
      const daemon = await attach(info, name);
      expect(await daemon.call.echo('alone')).to.equal('alone');
      await daemon.stop();
      await daemon.close();
      await allGone([pid]);
      expect([stage.lines(), leftInTmp(stage)]).to.eql([['start', 'cleanup stopped'], []]);
    });
  }

  it('fails if its supervisor gives up and nobody looks', async () => {
    const program = runProgram(
      stage,
      `
      const app = await supervise({ maxRestarts: 0, children: { probe: child(Probe) } });
      await app.children.probe.cast.throwLater('exception');`,
    );
    const { code, stderr } = await program.ended;
    expect(code).to.equal(1);
    expect(stderr).to.include('stray exception');
  });
});
