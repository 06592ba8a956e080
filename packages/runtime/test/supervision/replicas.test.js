import { rmSync } from 'node:fs';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { Probe } from '#fixtures/probe';
import { eventually, expectCode, range } from '#support/outcomes';
import { asProject, runProgram } from '#support/program';
import { inEach, ISOLATED, PLACEMENTS } from '#support/stage';

inEach(PLACEMENTS, 'replicas', (stage, runIn) => {
  const startThree = (options) =>
    stage.start(Probe, { name: 'api', replicas: 3, args: [stage.journal], ...options });

  it('sends a call to the least busy', async () => {
    const api = await startThree();
    const busy = range(2).map(() => api.call.gated(stage.path('gate')));
    for (const number of range(10)) await api.call.record(number);
    stage.write('gate', '');
    await Promise.all(busy);
    expect((await api.all.recorded()).map(({ length }) => length).sort()).to.eql([0, 0, 10]);
  });

  it('sends a key to one replica, in order, from any peer', async () => {
    const api = await startThree();
    const other = await attach(api.info, 'api');
    for (const handle of [api, other])
      await Promise.all(range(90).map((n) => handle.with({ key: n % 30 }).call.record(n)));
    const seen = await other.all.recorded();
    expect(seen.flat()).to.have.length(180);
    for (const numbers of seen) {
      const half = numbers.slice(0, numbers.length / 2);
      expect(half.length).to.be.above(0);
      expect(half).to.eql(half.toSorted((a, b) => a - b));
      expect(numbers).to.eql([...half, ...half]);
      expect(new Set(half.map((n) => n % 30)).size * 3).to.equal(half.length);
    }
  });

  it("goes on with the others while one restarts, and keeps that one's keys for it", async () => {
    const args = [stage.journal, { startGate: stage.write('gate', '') }];
    const api = await startThree({ restart: 'permanent', args });
    const keyed = api.with({ key: 'k' });
    rmSync(stage.path('gate'));
    await keyed.call.end();
    const held = keyed.call.record('mine');
    expect(await Promise.all(range(9).map((n) => api.call.echo(n)))).to.eql(range(9));
    stage.write('gate', '');
    await held;
    expect(await keyed.call.recorded()).to.eql(['mine']);
    expect((await api.inspect()).map(({ restarts }) => restarts).sort()).to.eql([0, 0, 1]);
  });

  it('holds the name as a whole', async () => {
    const api = await startThree();
    await api.with({ key: 1 }).call.end();
    await expectCode(stage.start(Probe, { name: 'api', replicas: 2 }), 'NAME_TAKEN');
    await eventually(async () => (await api.all.echo().catch(() => [])).length === 2);
  });

  it('joins the services of separate programs in a group', async () => {
    const bus = await stage.bus();
    const local = await stage.start(Probe, { bus, name: 'api', group: true });
    const program = runProgram(
      stage,
      `await start(Probe, { bus: ${JSON.stringify(bus.info)}, name: 'api', group: true, replicas: 2, runIn: '${runIn}' }); console.log('up');`,
    );
    await program.printed(/up/);
    expect(await local.all.echo(1)).to.eql([1, 1, 1]);
    program.child.kill('SIGTERM');
    await program.ended;
    expect(await local.all.echo(1)).to.eql([1]);
  });
});

inEach(ISOLATED, 'reload', (stage) => {
  const writeVersion = (version, more = '') => {
    asProject(stage);
    return stage.write(
      'versioned.js',
      `
      import { Service } from '@ipcm/runtime';
      export default class Versioned extends Service {
        static module = import.meta.url;
        async version() { await new Promise(setImmediate); return ${version}; }
        ${more}
      }`,
    );
  };

  for (const replicas of [1, 2]) {
    it(`fails none of a thousand calls, from two peers, with ${replicas} replicas`, async () => {
      const service = await stage.start({ module: writeVersion(1) }, { replicas });
      const handles = [service, await attach(service.info, service.name)];
      writeVersion(2);
      let reloaded = false;
      const loops = range(10).map(async (loop) => {
        const versions = [];
        while (!reloaded || versions.length < 100)
          versions.push(await handles[loop % 2].call.version());
        return versions;
      });
      await service.reload();
      reloaded = true;
      expect(new Set((await Promise.all(loops)).flat())).to.include(1);
      expect(await handles[1].all.version()).to.eql(Array(replicas).fill(2));
    });
  }

  it('keeps the order of casts, and loses none', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal] });
    let reloading = true;
    const reload = probe.reload().then(() => (reloading = false));
    let count = 0;
    while (reloading) await Promise.all([probe.cast.note(count++), new Promise(setImmediate)]);
    await Promise.all([reload, probe.call.echo()]);
    expect(
      stage
        .lines()
        .filter((line) => /^\d/.test(line))
        .map(Number),
    ).to.eql(range(count));
  });

  it('keeps the old code if the new does not start', async () => {
    const service = await stage.start({ module: writeVersion(1) });
    writeVersion(2, "on_start() { throw new Error('bad release'); }");
    await expectCode(service.reload(), 'START_FAILED', /bad release/);
    expect(await service.call.version()).to.equal(1);
    writeVersion(3);
    await service.reload();
    expect(await service.call.version()).to.equal(3);
  });

  it('hands over the names of nested services', async () => {
    const nesting = `
      async on_start() { if (this.ctx.name === 'outer') this.saw = await (await this.ctx.start(Versioned, { name: 'inner', restart: 'permanent' })).call.version(); }
      async both() { return [this.saw, await this.ctx.peer('inner').call.version()]; }`;
    const outer = await stage.start({ module: writeVersion(1, nesting) }, { name: 'outer' });
    writeVersion(2, nesting);
    await outer.reload();
    expect([
      await outer.call.both(),
      await (await attach(outer.info, 'inner')).call.version(),
    ]).to.eql([[2, 2], 2]);
  });

  it('can be stopped halfway', async () => {
    const bus = await stage.bus();
    const probe = await stage.start(Probe, { bus, args: [stage.journal] });
    const call = probe.call.gated(stage.path('gate'), 'done');
    const reload = probe.reload();
    while (await probe.ready()) await probe.inspect();
    const stop = probe.stop();
    stage.write('gate', '');
    expect((await Promise.all([call, reload, stop]))[0]).to.equal('done');
    expect((await bus.inspect()).services).to.eql([]);
  });
});
