import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { eventually, expectCode, range } from '../support/outcomes.js';
import { nextRestart, onEachProtocol } from './scene.js';
import { blockUntil } from './subject.js';

const OPTIONS = { replicas: 2, runIn: 'thread', restart: 'permanent', shutdownTimeout: 60_000 };

const nextExit = () =>
  new Promise((resolve) =>
    subscribe('ipcm:exit', function listener() {
      unsubscribe('ipcm:exit', listener);
      resolve();
    }),
  );

onEachProtocol('replicas that stop together', (scene, isDurable) => {
  let keys, first, second;
  async function findKeys() {
    const caller = await scene.attach('feed');
    const keyById = new Map();
    for (const key of 'abcdefgh') keyById.set(await caller.with({ key }).call.id(), key);
    keys = [...keyById.values()];
    [first, second] = keys.map((key) => caller.with({ key }));
  }

  const notes = () => scene.lines(/^feed \d/);

  const stopOf = (top) => () => top.stop();
  /** Each starts the replicas, and gives the way to stop them. */
  const ways = {
    'their handle': async () => stopOf(await scene.start('feed', OPTIONS)),
    'their supervisor': async () =>
      stopOf(await scene.supervise({ children: { feed: scene.child(OPTIONS) } })),
    'the one program of their group': async () =>
      stopOf(await scene.start('feed', { ...OPTIONS, group: true })),
    'the bus': async () => {
      const feed = await scene.start('feed', OPTIONS);
      return () => scene.bus.terminate().then(() => feed.exited);
    },
  };

  for (const [stopper, begin] of Object.entries(ways))
    it(`move no key to one that is late to hear of a stop by ${stopper}`, async () => {
      const stop = await begin();
      await findKeys();
      const jobs = [first.call.job('A', ['wait', 'free']), second.call.job('B', ['block', 'wake'])];
      await Promise.all([scene.line('feed began A #1'), scene.line('feed began B #1')]);
      const stopped = stop();
      let sent = 0;
      const castNext = () =>
        first.cast.note(sent).then(
          () => ++sent < 100,
          () => false,
        );
      while (await castNext()) await sleep(2);
      scene.open('wake');
      await scene.line('feed cleanup stopped');
      expect(notes()).to.eql([]);
      scene.open('free');
      await Promise.all([stopped, ...jobs]);
      await scene.start('feed', OPTIONS);
      await eventually(() => notes().length >= sent);
      expect(notes()).to.eql(range(sent).map((n) => `feed ${n}`));
    });

  it('move no key back to one that is late to hear, once the other has gone', async () => {
    const leaving = await scene.start('feed', { ...OPTIONS, group: true });
    await findKeys();
    const job = second.call.job('B', ['block', 'free']);
    await scene.line('feed began B #1');
    await scene.start('feed', { runIn: 'thread', group: true });
    const exitOfFirst = nextExit();
    const stopped = leaving.stop();
    await exitOfFirst;
    const idOfKey = () =>
      second
        .with({ timeout: 50 })
        .call.id()
        .catch(() => {});
    const id = await eventually(idOfKey);
    for (let n = 0; n < 20; n++)
      expect(await second.with({ timeout: 5000 }).call.id()).to.equal(id);
    scene.open('free');
    await Promise.all([stopped, job]);
  });

  if (isDurable)
    it('refuse the keys of one that has gone as stopping, while the other is late to hear', async () => {
      const feed = await scene.start('feed', OPTIONS);
      await findKeys();
      const job = second.call.job('B', ['block', 'free']);
      await scene.line('feed began B #1');
      await first.call.id();
      const exitOfFirst = nextExit();
      const stopped = feed.stop();
      await exitOfFirst;
      await expectCode(first.call.id(), 'STOPPING');
      scene.open('free');
      await Promise.all([stopped, job]);
    });

  it('do not speak for the replicas of the next start', async () => {
    const old = await scene.start('feed', { ...OPTIONS, replicas: 3 });
    const caller = await scene.attach('feed');
    const idsOfKeys = () => Promise.all(range(40).map((key) => caller.with({ key }).call.id()));
    const key = (await idsOfKeys()).indexOf((await caller.all.id())[2]);
    const job = caller.with({ key }).call.job('C', ['wait', 'free']);
    await scene.line('feed began C #1');
    const stopped = old.stop();
    await scene.line('feed cleanup stopped', 2);
    const next = await eventually(() => scene.start('feed', OPTIONS).catch(() => {}));
    const ownersOfKeys = async () =>
      new Set(await Promise.all(range(40).map((key) => next.with({ key }).call.id())));
    expect(await ownersOfKeys()).to.have.lengthOf(2);
    const keyed = next.with({ key });
    const exited = nextExit();
    await keyed.call.finish();
    await exited;
    // It keeps its key while it restarts.
    const meanwhile = await keyed.call.id();
    await eventually(async () => (await ownersOfKeys()).size === 2);
    expect(await keyed.call.id()).to.equal(meanwhile);
    scene.open('free');
    await Promise.all([stopped, job]);
    const restarted = nextRestart(next);
    await next.with({ key }).call.finish();
    await restarted;
    expect([...(await ownersOfKeys())]).to.have.members(await next.all.id());
  });

  it('leave every key to one that joins after the bus has told them to stop', async () => {
    const leaving = await scene.start('feed', { ...OPTIONS, group: true });
    await findKeys();
    const jobs = [first, second].map((replica) => replica.call.job('A', ['wait', 'free']));
    await scene.line('feed began A #1', 2);
    await scene.bus.terminate();
    await eventually(async () =>
      (await leaving.inspect()).every(({ state }) => state === 'draining'),
    );
    const newcomer = await scene.start('feed', { runIn: 'thread', group: true });
    const ids = await Promise.all(range(10).map((key) => newcomer.with({ key }).call.id()));
    expect(new Set(ids).size).to.equal(1);
    scene.open('free');
    await Promise.all([leaving.exited, ...jobs]);
  });

  it('leave their keys to the rest of a group while they drain', async () => {
    const leaving = await scene.start('feed', { ...OPTIONS, group: true });
    await findKeys();
    const ids = [await first.call.id(), await second.call.id()];
    const jobs = [first.call.job('A', ['wait', 'free']), second.call.job('B', ['block', 'free'])];
    await Promise.all([scene.line('feed began A #1'), scene.line('feed began B #1')]);
    await scene.start('feed', { runIn: 'thread', group: true });
    const stopped = leaving.stop();
    for (const key of 'abcdefgh') {
      const idOfKey = () =>
        first
          .with({ key, timeout: 50 })
          .call.id()
          .catch(() => {});
      expect(await eventually(idOfKey)).not.to.be.oneOf(ids);
    }
    scene.open('free');
    await Promise.all([stopped, ...jobs]);
  });

  if (isDurable)
    it('move no key to the last that has left, before its starter knows', async () => {
      const feed = await scene.start('feed', OPTIONS);
      await findKeys();
      const caster = await scene.start('caster', { runIn: 'thread' });
      await caster.call.ask('feed', 'id');
      const job = second.call.job('A', ['wait', 'free']);
      await scene.line('feed began A #1');
      const stopped = feed.stop();
      await eventually(async () =>
        (await feed.inspect()).every(({ state }) => state !== 'running'),
      );
      await scene.line('feed cleanup stopped');
      // After the next start, this holds up whatever is stored with the second behind it.
      await second.cast.job('B', ['onlyIf', 'started again', 'wait', 'end']);
      const casts = range(50).flatMap((n) => [
        ['sleep', 10],
        ['tellWith', { key: keys[0] }, 'feed', n],
      ]);
      const casting = caster.call.job('C', ...casts);
      await scene.line('caster began C #1');
      scene.open('free');
      blockUntil(() => scene.lines(/finished C/).length > 0);
      await Promise.all([stopped, job, casting]);
      scene.open('started again');
      await scene.start('feed', OPTIONS);
      await scene.line('feed 49');
      scene.open('end');
      expect(notes()).to.eql(range(50).map((n) => `feed ${n}`));
    });
});
