import { IpcmError, PublicError, start } from '@ipcm/runtime';
import { expect } from 'chai';
import { Bare, CamelCase, Misspelled } from '#fixtures/hooked';
import { Probe } from '#fixtures/probe';
import { eventually, expectCode, rejectionOf } from '#support/outcomes';
import { inEach, ISOLATED, PLACEMENTS, useStage } from '#support/stage';

inEach(PLACEMENTS, 'errors', (stage) => {
  it("hides a handler's error from the caller, logs it under the request's id, and goes on", async () => {
    const probe = await stage.start(Probe);
    const error = await expectCode(probe.call.fail('error'), 'REMOTE', /^Internal service error$/);
    expect(error)
      .to.be.instanceOf(IpcmError)
      .and.include({ service: probe.name, method: 'fail' })
      .and.not.have.property('cause');
    expect(stage.log()).to.include(error.requestId).and.include('bad input');
    expect(await probe.call.echo(1)).to.equal(1);
  });

  it('always passes a PublicError', async () => {
    const error = await rejectionOf((await stage.start(Probe)).call.fail('public'));
    expect(error)
      .to.be.instanceOf(PublicError)
      .and.include({ message: 'No such account', code: 'E_ACCOUNT' });
  });

  it('with exposeErrorDetails, gives whatever was thrown as it was thrown', async () => {
    const { call } = await stage.start(Probe, { exposeErrorDetails: true });
    const error = await rejectionOf(call.fail('error'));
    expect(error)
      .to.be.instanceOf(TypeError)
      .and.deep.include({ message: 'bad input', code: 'E_BAD', detail: { row: 3 } });
    expect(error.cause).to.be.instanceOf(RangeError);
    expect(error.stack).to.match(/Probe\.fail/);
    const aggregate = await rejectionOf(call.fail('aggregate'));
    expect(aggregate).to.be.instanceOf(AggregateError);
    expect(aggregate.errors.map(String)).to.eql(['Error: one', 'SyntaxError: two']);
    expect(await rejectionOf(call.fail('string'))).to.equal('just text');
    expect(await rejectionOf(call.fail('undefined'))).to.equal(undefined);
  });

  it('crashes after on_cleanup when a hook throws, and fails the calls behind it', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal] });
    void probe.send('throw');
    await expectCode(probe.call.echo(1), 'PEER_GONE', /crashed: hook broke/);
    expect(await probe.exited)
      .to.include({ reason: 'crashed' })
      .and.nested.include({ 'error.message': 'hook broke' });
    expect(stage.lines()).to.eql(['start', 'cleanup crashed']);
  });

  it("with interceptErrors, logs a hook's error and goes on", async () => {
    const probe = await stage.start(Probe, { interceptErrors: true });
    await probe.send('throw');
    expect(await probe.call.echo(1)).to.equal(1);
    expect(stage.log()).to.include('hook broke');
  });

  it('fails a start with the real error as the cause, and leaves the name free', async () => {
    const bus = await stage.bus();
    const error = await expectCode(
      stage.start(Probe, {
        bus,
        name: 'db',
        interceptErrors: true,
        args: [stage.journal, { failStart: true }],
      }),
      'START_FAILED',
      /Cannot start db: no database/,
    );
    expect(error.cause).to.be.instanceOf(RangeError).and.include({ code: 'E_DB' });
    expect(stage.lines()).to.eql(['start', 'cleanup crashed']);
    expect(await bus.inspect()).to.eql({ services: [], clients: [] });
  });

  it('fails a start that takes too long', async () => {
    const error = await expectCode(
      stage.start(Probe, {
        args: [undefined, { startGate: stage.path('gate') }],
        startTimeout: 300,
      }),
      'START_FAILED',
      /startTimeout/,
    );
    stage.write('gate', '');
    expect(error.cause.code).to.equal('ERR_IPCM_TIMEOUT');
  });

  it('refuses a name that is taken, and leaves its holder alone', async () => {
    const first = await stage.start(Probe, { name: 'one' });
    await expectCode(stage.start(Probe, { name: 'one' }), 'NAME_TAKEN', /one/);
    await expectCode(stage.start(Probe, { name: 'one', group: true }), 'NAME_TAKEN', /group/);
    expect(await first.call.echo(1)).to.equal(1);
  });

  it('refuses a misspelled hook with the right spelling', async () => {
    await expectCode(stage.start(CamelCase), 'START_FAILED', /onStart.*Name it on_start/);
    await expectCode(stage.start(Misspelled), 'START_FAILED', /Did you mean 'on_interval'/);
  });

  it('only warns of a message that no hook takes', async () => {
    const bare = await stage.start(Bare);
    await bare.send('stray');
    await eventually(() => stage.log().includes('no on_general_message hook'));
    expect(await bare.call.ping()).to.equal('pong');
  });
});

inEach(ISOLATED, 'uncaught errors', (stage) => {
  for (const kind of ['exception', 'rejection']) {
    it(`crashes after on_cleanup on a stray ${kind}`, async () => {
      const probe = await stage.start(Probe, { args: [stage.journal] });
      await probe.cast.throwLater(kind);
      expect(await probe.exited)
        .to.include({ reason: 'crashed', code: 1 })
        .and.nested.include({ 'error.message': `stray ${kind}` });
      expect(stage.lines()).to.eql(['start', 'cleanup crashed']);
    });
  }
});

describe('options', () => {
  const stage = useStage();

  for (const [options, message] of [
    [{ timout: 5 }, /no option 'timout'. Did you mean 'timeout'/],
    [{ runIn: 'threads' }, /'runIn'.*Did you mean 'thread'/],
    [{ timeout: -1 }, /'timeout'.*not -1/],
    [{ timeout: '5s' }, /'timeout'.*milliseconds/],
    [{ concurrency: 0 }, /'concurrency'/],
    [{ args: 'x' }, /'args'.*array/],
    [{ name: '' }, /'name'/],
    [{ name: 'é'.repeat(513) }, /1024 bytes/],
    [{ signals: ['SIGKILL'] }, /'signals'/],
    [{ exec: { evn: {} } }, /'exec.evn'. Did you mean 'env'/],
    [{ backoff: { min: 9, max: 1 } }, /backoff/],
    [{ protocol: 'sqllite' }, /Did you mean 'sqlite'/],
    [{ bus: 'nonsense' }, /bus.info/],
    [{ group: true }, /no name/],
  ]) {
    it(`refuses ${JSON.stringify(options).slice(0, 50)}`, () =>
      expectCode(stage.start(Probe, options), 'BAD_OPTION', message));
  }

  it('says so when an await is missing', async () => {
    const starting = start(Probe, { runIn: 'inline' });
    expect(() => starting.call.echo()).to.throw('Write `await start(…)`');
    const probe = await starting;
    await expectCode(probe.call.echo(probe.call.echo()), 'UNSERIALIZABLE', /await/);
    await probe.stop();
  });

  it('refuses what is not a service', async () => {
    await expectCode(stage.start(class Plain {}), 'BAD_OPTION', /class Plain extends Service/);
    await expectCode(stage.start(new Probe()), 'BAD_OPTION', /class itself/);
    await expectCode(stage.start({ module: './relative.js' }), 'BAD_OPTION', /import.meta.url/);
  });

  it('refuses what a placement cannot do, with the reason', async () => {
    for (const options of [
      { watchdog: 1 },
      { maxMemory: 1 },
      { redirect: {} },
      { exec: {} },
      { detached: true },
    ]) {
      await expectCode(
        stage.start(Probe, { runIn: 'inline', ...options }),
        'UNSUPPORTED',
        new RegExp(`${Object.keys(options)} needs a process`),
      );
    }
    await expectCode(
      stage.start(Probe, { runIn: 'thread', exec: { cwd: '/' } }),
      'UNSUPPORTED',
      /exec.cwd/,
    );
    await expectCode(
      stage.start(Probe, { protocol: 'memory' }),
      'UNSUPPORTED',
      /within one thread.*'inline'/,
    );
    await expectCode(
      (await stage.start(Probe, { runIn: 'inline' })).reload(),
      'UNSUPPORTED',
      /inline/,
    );
  });
});
