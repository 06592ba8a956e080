import { expect } from 'chai';
import { eventually, expectCode, range } from '../support/outcomes.js';
import { runProgram } from '../support/program.js';
import { onEachProtocol } from './scene.js';
import { blockFor, blockUntil } from './subject.js';

onEachProtocol('sending', (scene) => {
  it('takes its place in the order, and its copy of the arguments, when it is called', async () => {
    const sink = await scene.start('sink', { mailboxLimit: 2 });
    const value = { bytes: Buffer.alloc(1) };
    const ways = [sink.all.record, sink.call.record, sink.cast.record];
    ways.push(...['send', 'request', 'sendRequest'].map((way) => sink[way].bind(sink)));
    ways.push(...ways);
    await Promise.all(ways.map((send, index) => ((value.bytes[0] = index), send(value))));
    const recorded = await sink.call.recorded();
    expect(recorded.map(({ bytes }) => bytes[0])).to.eql(range(ways.length));
  });

  it('keeps a broadcast in order with the sends around it', async () => {
    const [alice, bob] = [await scene.bus.connect('alice'), await scene.bus.connect('bob')];
    const value = { index: 0 };
    const ways = [
      (v) => alice.broadcast(v),
      (v) => alice.send('bob', v),
      (v) => alice.trySend('bob', v),
    ];
    await Promise.all(
      [...ways, ...ways].map((send, index) => send(Object.assign(value, { index }))),
    );
    for (const index of range(6)) expect((await bob.receive()).content).to.eql({ index });
  });

  it('gives a key one replica from the moment that the name can be reached', async () => {
    const starting = scene.start('shards', { replicas: 3, quirks: { atStart: ['sleep', 100] } });
    const early = await scene.attach('shards', { startTimeout: 30_000 });
    const homes = (handle) => Promise.all(range(20).map((key) => handle.with({ key }).call.id()));
    const first = await homes(early);
    expect(await homes(await starting)).to.eql(first);
    expect(new Set(first)).to.have.property('size', 3);
  });
});

onEachProtocol('a call that has settled', (scene) => {
  it('has its credit back, so that one call at a time never fills a mailbox', async () => {
    const options = { runIn: 'thread', mailboxLimit: 1, overflow: 'reject' };
    const service = await scene.start('service', options);
    const big = 'x'.repeat(100_000);
    for (let count = 0; count < 30; count++) expect(await service.call.echo(big)).to.equal(big);
  });

  it('has no place in the queue, and no credit', async () => {
    const service = await scene.start('service', { mailboxLimit: 2, overflow: 'reject' });
    const busy = service.call.job('A', ['wait', 'gate']);
    for (const index of range(3))
      await expectCode(service.with({ timeout: 20 }).call.record(index), 'TIMEOUT');
    await eventually(async () => (await service.inspect())[0].mailbox === 0);
    scene.open('gate');
    await busy;
    expect(await service.call.recorded()).to.eql([]);
  });

  it('does not keep its program alive, though it was waiting for credit', async () => {
    await scene.start('stuck', { mailboxLimit: 1 });
    const program = runProgram(
      scene.stage,
      `const stuck = await attach(${JSON.stringify(scene.bus.info)}, 'stuck', { startTimeout: 30000 });
      const { call } = stuck.with({ timeout: 100 });
      const results = await Promise.allSettled([call.hang(), call.hang(), call.hang()]);
      console.log(results.map(({ reason }) => reason.code).join());`,
    );
    const stdout = `${Array(3).fill('ERR_IPCM_TIMEOUT')}\n`;
    expect(await program.ended).to.include({ code: 0, stdout });
  });

  it('has the reply that arrived while its caller was blocked past the timeout', async () => {
    const service = await scene.start('service', { runIn: 'thread' });
    const hasBegun = () => scene.lines(/began B/).length > 0;
    const call = service.with({ timeout: 1500 }).call.job('A', ['sleep', 20], ['echo', 'fine']);
    const next = service.call.job('B');
    await scene.line('service began A #1');
    // A service sends the replies that it has before it begins a method that it does not know.
    blockUntil(hasBegun);
    blockFor(1500);
    expect(await call).to.equal('fine');
    await next;
  });
});
