import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { Room } from '#fixtures/room';
import { eventually, expectCode, range } from '#support/outcomes';
import { inEach, PLACEMENTS, useStage } from '#support/stage';

inEach(PLACEMENTS, 'meta', (stage) => {
  const meta = { id: 'r-1', user: 'ü' };

  it('reaches the handler, and goes on with all that it sends', async () => {
    const [front, back] = await Promise.all([stage.start(Room), stage.start(Room)]);
    expect(await front.call.meta()).to.eql({});
    expect(await front.with({ meta }).call.relay(back.name)).to.eql([meta, meta, meta, meta]);
    expect(await back.call.seen()).to.eql([
      ['cast', meta],
      ['message', meta],
    ]);
    expect(await front.call.relay(back.name)).to.eql([{}, {}, {}, {}]);
    const [added] = await front.with({ meta }).call.relay(back.name, { user: 'b', step: '2' });
    expect(added).to.eql({ id: 'r-1', user: 'b', step: '2' });
    const steps = front.with({ meta }).stream.relaySteps(back.name);
    for (let step = 0; step < 20; step++) expect((await steps.next()).value).to.eql(meta);
    await steps.return();

    const half = 'x'.repeat(5000);
    const tooMuch = front.with({ meta: { a: half } }).call.relay(back.name, { b: half });
    await expectCode(tooMuch, 'REMOTE');
    expect(stage.log()).to.match(/The meta takes 10\d+ bytes/);
  });

  for (const concurrency of [1, 8]) {
    it(`never leaks into another request or a timer, at concurrency ${concurrency}`, async () => {
      const [front, back] = await Promise.all([
        stage.start(Room, { concurrency }),
        stage.start(Room),
      ]);
      await front.call.tick(back.name);
      const metas = range(12).map((n) => (n % 3 === 2 ? {} : { id: `${n}` }));
      const calls = metas.map((meta) => front.with({ meta }).call.awaitTick(back.name));
      expect(await Promise.all(calls)).to.eql(metas);
      await front.stop();
      const ticks = await back.call.seen();
      expect(ticks).to.not.be.empty;
      for (const tick of ticks) expect(tick).to.eql(['tick', {}]);
    });
  }
});

describe('meta', () => {
  const stage = useStage();

  it('is copied and merged by with, which refuses what is not a small record of strings', async () => {
    const room = await stage.start(Room, { runIn: 'inline' });
    const meta = { a: '1', b: '1', ['__proto__']: 'p' };
    const view = room
      .with({ meta })
      .with({ timeout: 9000 })
      .with({ meta: { b: '2', c: undefined } });
    meta.a = 'changed';
    expect(Object.entries(await view.call.meta())).to.eql([
      ['a', '1'],
      ['b', '2'],
      ['__proto__', 'p'],
    ]);
    expect(() => room.with({ meta: { n: 1 } })).to.throw(/meta 'n' must be a string/);
    expect(() => room.with({ meta: new Map() })).to.throw(/plain object of strings/);
    expect(() => room.with({ meta: { a: 'é'.repeat(4100) } })).to.throw(/may take 8192/);
  });

  it('survives in stored mail, in a dead letter, and in its retry', async () => {
    const bus = await stage.bus({ protocol: 'sqlite', route: stage.path('bus.db') });
    const options = { bus, name: 'room' };
    await (await stage.start(Room, options)).stop();
    const sender = await attach(bus, 'room');
    await sender.with({ meta: { id: '1' } }).cast.note('stored');
    await sender.with({ meta: { id: '2' } }).cast.later();
    const room = await stage.start(Room, options);
    const [letter] = await eventually(
      async () => (await bus.deadLetters())[0] && bus.deadLetters(),
    );
    expect(await room.call.seen()).to.eql([['stored', { id: '1' }]]);
    expect(letter.meta).to.eql({ id: '2' });
    await room.stop();

    const module = stage.write(
      'later.mjs',
      `import { Room } from ${JSON.stringify(Room.module)};
      export default class extends Room { later() { this.note('retried'); } }`,
    );
    await bus.retryDeadLetter(letter.id);
    const newer = await stage.start({ module }, options);
    expect(await newer.call.seen()).to.eql([['retried', { id: '2' }]]);
  });
});
