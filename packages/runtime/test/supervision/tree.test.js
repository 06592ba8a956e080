import { once } from 'node:events';
import { child, pidIsRunning, supervise, supervisor } from '@ipcm/runtime';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { Foreman } from '#fixtures/foreman';
import { Probe } from '#fixtures/probe';
import { eventually, expectCode } from '#support/outcomes';
import { inEach, PLACEMENTS, useStage } from '#support/stage';

inEach(PLACEMENTS, 'a supervision tree', (stage, runIn) => {
  const probe = (label, options, quirks) =>
    child(Probe, { runIn, args: [stage.journal, { label, ...quirks }], ...options });
  const abc = () => ({ a: probe('a'), b: probe('b'), c: probe('c') });

  it('starts children in order under their keys, and stops them in reverse', async () => {
    const app = await stage.supervise({ children: abc() });
    expect(await app.children.a.call.relay('c', 'where')).to.include({ name: 'c' });
    await app.stop();
    expect(stage.lines()).to.eql([
      'a start',
      'b start',
      'c start',
      'c cleanup stopped',
      'b cleanup stopped',
      'a cleanup stopped',
    ]);
    expect([(await app.exited).reason, (await app.children.b.exited).reason]).to.eql([
      'stopped',
      'stopped',
    ]);
  });

  it('stops those that have started when one fails to', async () => {
    await expectCode(
      stage.supervise({ children: { ...abc(), b: probe('b', {}, { failStart: true }) } }),
      'START_FAILED',
      /Cannot start b: no database/,
    );
    expect(stage.lines()).to.eql(['a start', 'b start', 'b cleanup crashed', 'a cleanup stopped']);
  });

  for (const [strategy, expected] of Object.entries({
    one_for_one: ['b start'],
    rest_for_one: ['c cleanup stopped', 'b start', 'c start'],
    one_for_all: ['c cleanup stopped', 'a cleanup stopped', 'a start', 'b start', 'c start'],
  })) {
    it(`restarts by ${strategy}`, async () => {
      const app = await stage.supervise({ strategy, children: abc() });
      await Promise.all([
        once(app.children[expected.at(-1)[0]], 'restart'),
        app.children.b.send('throw'),
      ]);
      expect(stage.lines().slice(3)).to.eql(['b cleanup crashed', ...expected]);
    });
  }

  it('leaves a child that was stopped by hand, and a temporary one, out of later restarts', async () => {
    const app = await stage.supervise({
      strategy: 'one_for_all',
      children: { ...abc(), b: probe('b', { restart: 'temporary' }) },
    });
    await app.children.a.stop();
    const [[restart]] = await Promise.all([once(app, 'restart'), app.children.c.send('throw')]);
    expect(restart).to.include({ name: 'c', reason: 'crashed' });
    expect(stage.lines().slice(3)).to.eql([
      'a cleanup stopped',
      'c cleanup crashed',
      'b cleanup stopped',
      'c start',
    ]);
    expect(await app.children.b.exited).to.include({ reason: 'stopped' });
  });

  it('escalates: a supervisor that gives up is restarted whole, and at the top gives the real error', async () => {
    const inner = supervisor({ maxRestarts: 0, children: { b: probe('b'), c: probe('c') } });
    const app = await stage.supervise({ maxRestarts: 1, children: { a: probe('a'), inner } });
    const { b, c } = app.children.inner.children;
    const { exited } = app;
    await Promise.all([once(app, 'restart'), b.send('throw')]);
    expect(await c.call.echo('same handle')).to.equal('same handle');
    expect(stage.lines().slice(3)).to.eql([
      'b cleanup crashed',
      'c cleanup stopped',
      'b start',
      'c start',
    ]);
    await c.send('throw');
    expect(await exited)
      .to.include({ reason: 'crashed' })
      .and.nested.include({ 'error.message': 'hook broke' });
    expect(stage.lines().at(-1)).to.equal('a cleanup stopped');
    await expectCode(c.call.echo(), 'PEER_GONE', /hook broke/);
  });

  it('can belong to a service, which it ends with, or brings down', async () => {
    const owner = await stage.start(Foreman);
    const pid = await owner.call.superviseOne(0);
    await owner.stop();
    expect(pidIsRunning(pid)).to.equal(0);
    const next = await stage.start(Foreman);
    process.kill(await next.call.superviseOne(0), 'SIGKILL');
    expect((await next.exited).error.message).to.include('SIGKILL');
  });
});

describe('supervise', () => {
  const stage = useStage();

  it('checks the whole tree before it starts anything', async () => {
    const good = child(Probe, { args: [stage.journal] });
    for (const [options, message] of [
      [{ children: {} }, /needs children/],
      [{ strategy: 'one-for-all', children: { good } }, /Did you mean 'one_for_all'/],
      [{ children: { good, bad: Probe } }, /child\(Class/],
      [{ children: { good, bad: child(Probe, { replica: 2 }) } }, /The child bad.*'replicas'/],
      [{ children: { good, inner: supervisor({ children: { good } }) } }, /twice/],
    ]) {
      await expectCode(supervise(options), 'BAD_OPTION', message);
    }
    expect(stage.lines()).to.eql([]);
  });

  it('behaves as a model of the strategies and the restart limit does', async () => {
    const names = ['a', 'b', 'c', 'd'];
    const within = 1e6;
    const restartedBy = {
      one_for_one: (at) => [names[at]],
      rest_for_one: (at) => names.slice(at),
      one_for_all: () => names,
    };
    // Only `performance.now` is moved, so that the window can pass while all else runs in real time.
    const now = performance.now.bind(performance);
    let skipped = 0;
    const stub = sinon.stub(performance, 'now').callsFake(() => now() + skipped);
    stage.after(() => stub.restore());

    const steps = fc.array(
      fc.record({ crash: fc.nat(3), wait: fc.constantFrom(0, 0, 0.4 * within, 1.1 * within) }),
      { maxLength: 8 },
    );
    const property = fc.asyncProperty(
      fc.constantFrom(...Object.keys(restartedBy)),
      fc.nat(3),
      steps,
      async (strategy, maxRestarts, steps) => {
        const children = Object.fromEntries(
          names.map((name) => [name, child(Probe, { runIn: 'inline' })]),
        );
        const app = await stage.supervise({
          protocol: 'memory',
          strategy,
          maxRestarts,
          within,
          backoff: { min: 0 },
          children,
        });
        const { exited } = app;
        const [expected, actual] = [[], []];
        app.on('restart', ({ name }) => actual.push(name));
        let recent = [];
        for (const { crash, wait } of steps) {
          skipped += wait;
          recent = [...recent.filter((time) => skipped - time < within), skipped];
          await app.children[names[crash]].send('throw');
          if (recent.length > maxRestarts) {
            expect(await exited).to.include({ reason: 'crashed' });
            break;
          }
          expected.push(...restartedBy[strategy](crash));
          await eventually(() => actual.length >= expected.length);
        }
        await app.stop();
        expect(actual).to.eql(expected);
      },
    );
    await fc.assert(property, { seed: 20261221, numRuns: 60 });
  });
});
