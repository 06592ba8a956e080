import { createWriteStream, statSync } from 'node:fs';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { Probe } from '#fixtures/probe';
import { expectCode, range, rejectionOf } from '#support/outcomes';
import { runProgram } from '#support/program';
import { inEach, PLACEMENTS } from '#support/stage';

async function collect(stream, items = []) {
  for await (const item of stream) items.push(item);
  return items;
}

inEach(PLACEMENTS, 'streams', (stage) => {
  let probe;
  beforeEach(
    async () =>
      (probe = await stage.start(Probe, { args: [stage.journal], shutdownTimeout: 4000 })),
  );

  it('gives every item in order, and works with pipeline', async () => {
    expect(await collect(probe.stream.count(1000))).to.eql(range(1000));
    expect(await collect(probe.stream.count(0))).to.eql([]);
    await pipeline(Readable.from(probe.stream.chunks(100)), createWriteStream(stage.path('out')));
    expect(statSync(stage.path('out')).size).to.equal(100_000);
  });

  it('runs only a window ahead, and lets other calls in between its steps', async () => {
    const stream = probe.stream.count(1e9);
    await stream.next();
    for (let round = 0; round < 100; round++) await probe.call.echo();
    expect(await probe.call.recorded()).to.eql([15]);
    await stream.return();
  });

  for (const window of [1, 3, 1000]) {
    it(`runs as far ahead as a window of ${window}, and gives every item`, async () => {
      const { stream } = probe.with({ window });
      const endless = stream.count(1e9);
      await endless.next();
      // Reading one item of a window of one asks for the next.
      const last = Math.max(window - 1, 1);
      while ((await probe.call.recorded())[0] < last);
      for (let round = 0; round < 20; round++) await probe.call.echo();
      expect(await probe.call.recorded()).to.eql([last]);
      await endless.return();
      expect(await collect(stream.count(2500))).to.eql(range(2500));
    });
  }

  it('refuses a window that is no whole number within the limits', () => {
    for (const window of [0, 1.5, '8', 65_537, Infinity])
      expect(() => probe.with({ window })).to.throw(/window.*from 1 to 65536/);
  });

  it("runs the generator's finally when the loop is left", async () => {
    for await (const number of probe.stream.count(1e9)) if (number === 3) break;
    await stage.line('finally');
    expect(await probe.inspect()).to.have.nested.property('[0].errors', 0);
  });

  it("runs the generator's finally when the reader dies", async () => {
    const reader = runProgram(
      stage,
      `
      const probe = await attach(${JSON.stringify(probe.info)}, '${probe.name}');
      await probe.stream.count(1e9).next();
      process.kill(process.pid, 'SIGKILL');`,
    );
    expect(await reader.exited).to.include({ signal: 'SIGKILL' });
    await stage.line('finally');
  });

  it('gives the items before an error, and then the error', async () => {
    const items = [];
    expect(await rejectionOf(collect(probe.stream.count(9, 3), items))).to.have.property(
      'message',
      'worn out',
    );
    expect(items).to.eql([0, 1, 2]);
  });

  it('ends on a signal, a timeout, a stop or a death', async () => {
    const controller = new AbortController();
    const aborted = probe.with({ signal: controller.signal }).stream.count(1e9);
    await aborted.next();
    controller.abort('enough');
    expect(await rejectionOf(aborted.next())).to.equal('enough');
    await expectCode(collect(probe.with({ timeout: 200 }).stream.chunks(1, true)), 'TIMEOUT');
    const [idle, other] = [probe.stream.count(1e9), await stage.start(Probe)];
    const doomed = (await attach(other.info, other.name)).stream.count(1e9);
    await Promise.all([idle.next(), doomed.next()]);
    await probe.stop();
    expect(await probe.exited).to.include({ reason: 'stopped' });
    await expectCode(collect(idle), 'STOPPING');
    await other.kill();
    await expectCode(collect(doomed), 'PEER_GONE');
  });

  it('says which of call and stream to use', async () => {
    await expectCode(probe.call.count(1), 'UNSERIALIZABLE', /stream\.count\(\)/);
    await expectCode(probe.stream.echo(1).next(), 'UNSUPPORTED', /call\.echo\(\)/);
    await expectCode(probe.stream.count(() => {}).next(), 'UNSERIALIZABLE', /args\[0\]/);
  });
});
