import { once } from 'node:events';
import { inspect } from 'node:util';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { Bare, Narrow } from '#fixtures/hooked';
import { Money, Probe } from '#fixtures/probe';
import { expectCode, nextWarning, range } from '#support/outcomes';
import { inEach, PLACEMENTS } from '#support/stage';

inEach(PLACEMENTS, 'calls', (stage, runIn) => {
  it('runs the service where it was asked to', async () => {
    const probe = await stage.start(Probe);
    const { pid, threadId, name } = await probe.call.where();
    expect({ ownPid: pid !== process.pid, inThread: threadId !== 0 }).to.eql({
      ownPid: runIn === 'process',
      inThread: runIn === 'thread',
    });
    expect(name)
      .to.equal(probe.name)
      .and.match(/^Probe-/);
    expect([probe.servicePid, probe.childPid]).to.eql([pid, runIn === 'process' ? pid : undefined]);
  });

  it('handles messages in the order sent, whatever their kind or size', async () => {
    const probe = await stage.start(Probe);
    const values = range(300).map((number) =>
      number % 100 === 7 ? Buffer.alloc(3e6, number) : number,
    );
    const ways = [
      probe.call.record,
      probe.cast.recordSlowly,
      (v) => probe.send(v),
      (v) => probe.request(v),
    ];
    await Promise.all(values.map((value, index) => ways[index % 4](value)));
    const brief = (value) => (Buffer.isBuffer(value) ? [value.length, value.at(-1)] : value);
    expect((await probe.call.recorded()).map(brief)).to.eql(values.map(brief));
  });

  it("keeps one order for a service's peer and its client", async () => {
    const [sender, receiver] = [await stage.start(Probe), await stage.start(Probe)];
    expect(await sender.call.mixedSends(receiver.name)).to.eql([0, 1, 2]);
  });

  it('copies values, as they were when the call was made', async () => {
    const probe = await stage.start(Probe);
    const [list, bytes] = [[1], Buffer.from('abc')];
    const calls = [probe.call.mutate(list), probe.call.echo(list), probe.call.echo(bytes)];
    list.push(2);
    bytes.fill(0);
    expect(await Promise.all(calls)).to.eql([[], [1], Buffer.from('abc')]);
    expect(list).to.eql([1, 2]);
  });

  it('carries rich values, and none of the bytes beside a Buffer', async () => {
    const probe = await stage.start(Probe);
    const cycle = {
      map: new Map([[1n, new Date(5)]]),
      price: new Money(5n),
      nothing: undefined,
      zero: -0,
    };
    cycle.self = cycle;
    const echoed = await probe.call.echo(cycle);
    expect(echoed).to.eql(cycle);
    expect(echoed.self).to.equal(echoed);
    expect(echoed.price).to.be.instanceOf(Money);
    const slice = await probe.call.echo(Buffer.from('secret|wanted|secret').subarray(7, 13));
    expect(Buffer.from(slice.buffer).toString()).to.equal('wanted');
  });

  it('carries 20 MiB of four-byte characters whole, among small messages of other senders', async () => {
    const probe = await stage.start(Probe);
    const other = await attach(probe.info, probe.name);
    const text = '😀'.repeat(5 * 2 ** 20);
    const [echoed] = await Promise.all([
      probe.call.echo(text),
      ...range(500).map((number) => other.call.record(number)),
    ]);
    expect(echoed === text).to.equal(true);
    expect(await other.call.recorded()).to.eql(range(500));
  });

  it('refuses a value that cannot travel, by its path, and goes on', async () => {
    const probe = await stage.start(Probe);
    await expectCode(
      probe.call.echo({ user: { save() {} } }),
      'UNSERIALIZABLE',
      /Probe-\w+\.echo.*args\[0\]\.user\.save is a function/,
    );
    await expectCode(
      probe.call.giveFunction(),
      'UNSERIALIZABLE',
      /result\.user\.save is a function/,
    );
    await expectCode(probe.cast.echo(Symbol()), 'UNSERIALIZABLE');
    await expectCode(probe.send(new WeakMap()), 'UNSERIALIZABLE');
    await expectCode(
      stage.start(Probe, { args: [() => {}] }),
      'UNSERIALIZABLE',
      /args\[0\] is a function/,
    );
    expect(await probe.call.echo(1)).to.equal(1);
  });

  it('refuses a message that is too large, in either direction, and goes on', async () => {
    const probe = await stage.start(Probe, { maxMessageBytes: 1000 });
    await expectCode(probe.call.echo('x'.repeat(1001)), 'TOO_LARGE');
    await expectCode(probe.call.giveBytes(1001), 'TOO_LARGE');
    expect(await probe.call.giveBytes(900)).to.have.length(900);
  });

  it('calls only what is meant to be called', async () => {
    const probe = await stage.start(Probe);
    await expectCode(probe.call.ecko(), 'NO_SUCH_METHOD', /Did you mean 'echo'/);
    await expectCode(probe.cast.ecko(), 'NO_SUCH_METHOD', /Did you mean 'echo'/);
    await expectCode(probe.call.arrow(), 'NO_SUCH_METHOD', /Make it a method/);
    await expectCode(probe.call.on_start(), 'NO_SUCH_METHOD', /hook/);
    for (const name of ['_hidden', 'accessor', 'seen', 'ctx', 'handle_request'])
      await expectCode(probe.call[name](), 'NO_SUCH_METHOD');
    const narrow = await stage.start(Narrow);
    expect([narrow.name, await narrow.call.shown()]).to.eql(['narrow', 'pong']);
    await expectCode(narrow.call.ping(), 'NO_SUCH_METHOD');
  });

  it('names the service and method in a timeout, and drops the late reply', async () => {
    const probe = await stage.start(Probe, { args: [stage.journal] });
    const error = await expectCode(
      probe.with({ timeout: 20 }).call.gated(stage.path('gate'), 'late'),
      'TIMEOUT',
      /Probe-\w+\.gated.*20 ms/,
    );
    expect(error).to.include({ service: probe.name, method: 'gated' });
    stage.write('gate', '');
    expect(await probe.with({ timeout: 0 }).call.echo('next')).to.equal('next');
  });

  it('sends nothing when a handle is logged, awaited or turned into JSON', async () => {
    const probe = await stage.start(Probe);
    for (const thing of [probe, probe.call, probe.cast, probe.stream, probe.all, probe.with({})]) {
      expect(await (async () => thing)()).to.equal(thing);
      expect(inspect(thing)).to.include(probe.name);
      expect(() => expect(thing).to.equal(JSON.stringify(thing) + String(thing))).to.throw(
        /expected/,
      );
    }
    expect(await probe.inspect()).to.have.nested.property('[0].calls', 0);
  });

  it('answers a request, or says that there is no hook for it', async () => {
    const [probe, bare] = [await stage.start(Probe), await stage.start(Bare)];
    expect(await probe.request({ a: 1 })).to.have.deep.property('content', { a: 1 });
    await expectCode(bare.request('x'), 'UNHANDLED', /handle_request/);
    expect(await bare.call.ping()).to.equal('pong');
  });

  it('keeps the response to a sendRequest until it is taken, once', async () => {
    const probe = await stage.start(Probe);
    const called = [];
    const [good, bad] = [probe.sendRequest('a'), probe.sendRequest('throw')];
    probe.sendRequest('b', ({ value }) => called.push(value.content));
    expect(probe.getResponse(good)).to.equal(undefined);
    expect(await probe.awaitAllResponses()).to.have.length(3);
    expect(called).to.eql(['b']);
    expect(probe.getResponse(good))
      .to.include({ id: good, ok: true })
      .and.nested.include({ 'value.content': 'a' });
    expect(await probe.awaitResponse(bad))
      .to.include({ ok: false })
      .and.nested.include({ 'error.code': 'ERR_IPCM_REMOTE' });
    for (const id of [good, bad, 'unknown'])
      expect(() => probe.getResponse(id)).to.throw(/No request/);
  });

  it('gives what the service sends back to messages(), or to a listener', async () => {
    const probe = await stage.start(Probe);
    await probe.send('ping');
    await probe.call.echo();
    expect(probe.messages().map(({ content }) => content)).to.eql(['pong']);
    void probe.send('ping');
    expect((await once(probe, 'message'))[0]).to.include({ content: 'pong', from: probe.name });
    expect(probe.messages()).to.eql([]);
  });

  it('warns once of failed casts that nobody awaits', async () => {
    const probe = await stage.start(Probe);
    const warning = nextWarning(/nobodyAwaits/);
    for (let count = 0; count < 100; count++) void probe.cast.nobodyAwaits();
    expect((await warning).message).to.include('no such method');
    await new Promise(setImmediate);
    expect(stage.log().match(/nobodyAwaits/g)).to.have.length(1);
  });
});
