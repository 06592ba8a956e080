import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { createServer } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { callback } from '@ipcm/runtime';
import { expect } from 'chai';
import { Importer } from '#fixtures/importer';
import { eventually, expectCode, range, rejectionOf } from '#support/outcomes';
import { runProgram } from '#support/program';
import { inEach, PLACEMENTS, useStage } from '#support/stage';

const RUNTIME = new URL('../../dist/bundle/index.js', import.meta.url).href;
const closed = (stream) => eventually(() => stream.destroyed);

/** A callback that never answers, and a promise of its first run. */
function silent() {
  let fn;
  const ran = new Promise((resolve) => (fn = callback(() => new Promise(() => resolve()))));
  return { fn, ran };
}

/** A stream that gives one item and then nothing, and a promise that it is being read. */
function stalled() {
  const stream = new PassThrough();
  stream.write('a');
  return { stream, read: eventually(() => stream.readableLength === 0) };
}

inEach(PLACEMENTS, 'references', (stage) => {
  it('runs a callback in the caller, until its call has settled', async () => {
    const [importer, other] = await Promise.all([stage.start(Importer), stage.start(Importer)]);
    const fn = callback(async (...args) => args);
    expect(await importer.call.ask({ fn }, new Date(1), 2n)).to.eql([new Date(1), 2n]);
    expect(await importer.call.useKept()).to.equal('ERR_IPCM_CLOSED');
    const seen = [];
    await importer.call.report(
      callback((n) => void seen.push(n)),
      500,
    );
    expect(seen).to.eql(range(500));
    expect(await Readable.from(importer.stream.steps(fn)).toArray()).to.eql([[1], [2]]);
    expect(await importer.all.ask({ fn }, 1)).to.eql([[1]]);
    const thrown = await rejectionOf(importer.call.ask({ fn: callback(() => JSON.parse('{')) }));
    expect(thrown).to.be.instanceOf(SyntaxError);
    const meta = { id: '1' };
    expect(await importer.with({ meta }).call.askOther(other)).to.eql([importer.name, meta]);
    expect(await importer.call.forward(other, fn, Readable.from([1, 2]))).to.eql([[], [1, 2]]);
    expect(stage.log()).to.equal('');
  });

  it('passes a handle as an argument, a result and an argument of start', async () => {
    const friend = await stage.start(Importer);
    const importer = await stage.start(Importer, { args: [friend] });
    const view = friend.with({ signal: AbortSignal.abort(), meta: { not: 'passed' } });
    expect(await importer.call.nameOf(view)).to.eql([friend.name, {}]);
    expect(await importer.call.nameOf()).to.eql([friend.name, {}]);
    const peer = await importer.call.peer(friend.name);
    await importer.stop();
    expect(await peer.call.name()).to.eql([friend.name, {}]);
    await peer.close();
  });

  it('pulls a stream of any kind, and ends it when the handler is done with it', async () => {
    const importer = await stage.start(Importer);
    const file = stage.write('file', 'x'.repeat(200_000));
    expect(Buffer.concat(await importer.call.take(createReadStream(file)))).to.have.length(200_000);
    expect(await importer.call.take(Readable.toWeb(Readable.from(range(99))))).to.eql(range(99));
    let ends = 0;
    async function* endless() {
      try {
        for (;;) yield 1;
      } finally {
        ends++;
      }
    }
    expect(await importer.call.take(endless(), 40)).to.have.length(40);
    await importer.call.take(
      new ReadableStream({ start: (to) => to.enqueue(1), cancel: () => void ends++ }),
      1,
    );
    await eventually(() => ends === 2);
    const unread = createReadStream(file);
    await rejectionOf(importer.call.refuse(unread));
    await closed(unread);
    const missing = importer.call.take(createReadStream(stage.path('missing')));
    expect(await rejectionOf(missing)).to.have.property('code', 'ENOENT');
    await expectCode(
      importer.call.take(Readable.from([1, () => {}])),
      'UNSERIALIZABLE',
      /item is a function/,
    );
  });
});

describe('references', () => {
  const stage = useStage();

  it('reads a stream only a window ahead, in items and in bytes', async () => {
    const importer = await stage.start(Importer);
    for (const [size, most] of [
      [1, 17],
      [2 ** 20, 3],
    ]) {
      let count = 0;
      const items = (async function* () {
        for (;;) yield Buffer.alloc(size, count++);
      })();
      expect(
        await importer.call.takeOneAndAsk(
          items,
          callback(() => count),
        ),
      ).to.be.within(2, most);
    }
  });

  it("ends the handler's wait when the caller cancels or dies", async () => {
    const importer = await stage.start(Importer);
    const [{ fn, ran }, { stream, read }] = [silent(), stalled()];
    for (const [begin, begun] of [
      [(view) => view.call.ask({ fn }), ran],
      [(view) => view.call.take(stream), read],
    ]) {
      const controller = new AbortController();
      const outcome = rejectionOf(begin(importer.with({ signal: controller.signal })));
      await begun;
      controller.abort('enough');
      expect(await outcome).to.equal('enough');
      expect(await importer.call.outcomes()).to.eql(['AbortError']);
    }
    await closed(stream);
    const caller = runProgram(
      stage,
      `const importer = await attach(${JSON.stringify(importer.info)}, '${importer.name}');
      await importer.call.ask({ fn: ipcm.callback(() => process.kill(process.pid, 'SIGKILL')) });`,
    );
    await caller.exited;
    expect(await importer.call.outcomes()).to.eql(['ERR_IPCM_PEER_GONE']);
    expect(stage.log()).to.equal('');
  });

  it('finishes an upload through a reload, and ends it at a stop or a death', async () => {
    const importer = await stage.start(Importer, { shutdownTimeout: 2000 });
    const [first, second, third] = [stalled(), stalled(), stalled()];
    const taken = importer.call.take(first.stream);
    await first.read;
    const reloaded = importer.reload();
    await eventually(async () => (await importer.inspect())[0]?.state === 'draining');
    first.stream.end('b');
    expect((await taken).join('')).to.equal('ab');
    await reloaded;

    const stopped = expectCode(importer.call.take(second.stream), 'STOPPING');
    await second.read;
    await Promise.all([importer.stop(), stopped, closed(second.stream)]);
    expect(await importer.exited).to.include({ reason: 'stopped' });

    const doomed = await stage.start(Importer);
    const killed = expectCode(doomed.call.take(third.stream), 'PEER_GONE');
    await third.read;
    await Promise.all([doomed.kill(), killed, closed(third.stream)]);
  });

  it('leaves an HTTP request its response when the handler refuses the body', async () => {
    const importer = await stage.start(Importer, { runIn: 'inline' });
    const server = createServer((request, response) =>
      importer.call.refuse(request).catch((error) => response.end(error.message)),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    stage.after(() => (server.close(), server.closeAllConnections()));
    const url = `http://127.0.0.1:${server.address().port}`;
    expect(await (await fetch(url, { method: 'POST', body: 'abc' })).text()).to.equal('no');
  });

  it("reaches an entity's key, whose handle travels with that key", async () => {
    const module = stage.write(
      'cart.mjs',
      `import { Entity } from ${JSON.stringify(RUNTIME)};
      export default class extends Entity {
        state = { items: [] };
        name() { return [this.ctx.key, this.state.items]; }
        async fill(items, check) {
          for await (const item of items) this.state.items.push(await check(item));
          return this.ctx.peer('carts').get(this.ctx.key);
        }
      }`,
    );
    const carts = await stage.start({ module }, { name: 'carts', store: 'memory' });
    const importer = await stage.start(Importer, { runIn: 'inline' });
    const cart = await carts.get('a').call.fill(
      Readable.from([1, 2]),
      callback((n) => -n),
    );
    expect(await importer.call.nameOf(cart)).to.eql(['a', [-1, -2]]);
    await cart.close();
    await expectCode(carts.subscribe('filled'), 'BAD_OPTION', /get\(key\)\.subscribe/);
  });

  it('refuses what cannot work, says why, and leaves the stream alone', async () => {
    const inline = { runIn: 'inline' };
    const importer = await stage.start(Importer, inline);
    const [fn, stream] = [callback(() => {}), Readable.from([1])];
    const refused = (promise, why) => expectCode(promise, 'UNSERIALIZABLE', why);
    await refused(importer.call.ask({ fn() {} }), /args\[0\]\.fn is a function.*callback\(\)/);
    await refused(importer.cast.ask({ fn }), /fn is a callback.*a cast is over/);
    await refused(importer.cast.take(stream), /args\[0\] is a stream.*a cast is over/);
    await refused(importer.all.take(stream), /only once/);
    await refused(importer.call.take(stream, Symbol()), /symbol/);
    await refused(importer.call.giveStream(), /result\.items is a stream/);
    await refused(importer.send(importer), /content is a handle/);
    expect(await importer.call.take(stream)).to.eql([1]);
    const bus = await stage.bus({ protocol: 'memory', serializer: 'json' });
    const far = await stage.start(Importer, { ...inline, bus });
    await refused(importer.call.nameOf(far), /another bus/);
    await refused(far.call.ask({ fn }), /default serializer/);
    expect(() => callback(1)).to.throw(/must be a function/);
  });
});
