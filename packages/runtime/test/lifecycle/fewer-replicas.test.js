import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { eventually, expectCode, range, rejectionOf } from '../support/outcomes.js';
import { onEachProtocol } from './scene.js';

// So that a test which waits for the end of a drain fails, however busy the machine is.
const patient = { runIn: 'thread', timeout: 3_600_000 };

const KEYS = [...'abcdefghijklmnop'];
const idsByKey = (feed) => Promise.all(KEYS.map((key) => feed.with({ key }).call.id()));

onEachProtocol('a reload to fewer replicas', (scene, isDurable) => {
  /** Three replicas, of which the new code leaves out the one that `leftOut` reaches. */
  async function startShrinking(options) {
    const [nested, newlyNested] = [3, 2].map((replicas) => [
      { name: 'feed', replicas, timeout: patient.timeout, ...options },
    ]);
    const outer = await scene.start('outer', { ...patient, quirks: { nested, newlyNested } });
    const feed = await scene.attach('feed', { timeout: 20_000 });
    const before = await feed.all.id();
    const key = KEYS[(await idsByKey(feed)).indexOf(before[2])];
    scene.open('new code');
    return { outer, feed, before, key, leftOut: feed.with({ key }) };
  }

  for (const holder of ['it', 'a service below it']) {
    it(`moves the keys of a replica that it leaves out, while ${holder} goes on with a stream`, async () => {
      const { outer, feed, before, leftOut } = await startShrinking();
      await leftOut.call.nest({ name: 'below', timeout: patient.timeout });
      const stream = (holder === 'it' ? leftOut : await scene.attach('below')).stream.count();
      await stream.next();
      const reloaded = outer.reload();
      await scene.line('feed cleanup stopped', 2);
      const newcomer = await scene.start('newcomer', { timeout: 20_000 });
      for (const id of await idsByKey(feed)) expect(before).not.to.include(id);
      for (const key of KEYS)
        expect(before).not.to.include(await newcomer.call.askWith({ key }, 'feed', 'id'));
      for await (const item of stream) if (item === 200) break;
      await reloaded;
    });
  }

  for (const restart of ['temporary', 'permanent']) {
    it(`delivers once each cast to a key of a ${restart} replica that it leaves out`, async () => {
      const { outer, leftOut } = await startShrinking({ restart });
      const stream = leftOut.stream.count();
      await stream.next();
      let sent = 0;
      const castUntil = async (holds) => {
        while (!holds()) await leftOut.cast.note(sent++).then(() => sleep(2));
      };
      let isOver = false;
      const reloaded = outer.reload().finally(() => (isOver = true));
      await castUntil(() => scene.lines(/feed cleanup/).length === 2);
      const more = sent + 100;
      await castUntil(() => sent === more);
      await stream.return();
      await castUntil(() => isOver);
      await reloaded;
      await eventually(() => scene.lines(/^feed \d/).length >= sent);
      const expected = range(sent).map((n) => `feed ${n}`);
      // Those stored for that replica move only once it has gone, so later ones pass them.
      if (isDurable) expect(scene.lines(/^feed \d/)).to.have.members(expected);
      else expect(scene.lines(/^feed \d/)).to.eql(expected);
    });
  }

  for (const caster of isDurable ? ['it', 'a service that it calls'] : []) {
    it(`delivers a cast to a key of a replica that it leaves out, which ${caster} awaits`, async () => {
      const { outer, key, leftOut } = await startShrinking();
      const helper = await scene.start('helper', patient);
      const cast = ['tellWith', { key }, 'feed', 'followed up'];
      for (const each of [leftOut, helper]) await each.call.tellWith({ key }, 'feed', 'met');
      const action = caster === 'it' ? cast : ['ask', 'helper', ...cast];
      const job = leftOut.call.job('A', ['wait', 'free'], action);
      await scene.line('feed began A #1');
      const reloaded = outer.reload();
      await scene.line('feed cleanup stopped', 2);
      scene.open('free');
      await Promise.all([job, reloaded]);
      await scene.line('feed followed up');
    });
  }

  it('fails no call to all replicas, if it leaves one out', async () => {
    const { outer, feed, before, leftOut } = await startShrinking();
    const stream = leftOut.stream.count();
    await stream.next();
    const reloaded = outer.reload();
    let ids = before;
    while (ids.some((id) => before.includes(id))) ids = await feed.all.id();
    expect(ids).to.have.length(2);
    await stream.return();
    await reloaded;
  });

  /** Holds a reload at the point where only the busy replica that it leaves out is old. */
  async function whileLeftOutIsBusy(test) {
    const { outer, feed, before, leftOut } = await startShrinking();
    const staying = (await idsByKey(feed)).flatMap((id, at) => (id === before[2] ? [] : KEYS[at]));
    const busy = leftOut.call.job('A', ['wait', 'free']);
    await scene.line('feed began A #1');
    const reloaded = outer.reload();
    await scene.line('feed cleanup stopped', 2);
    const free = () => scene.open('free');
    const others = staying.map((key) => feed.with({ key }));
    await test({ feed, others, free });
    free();
    await Promise.all([busy, reloaded]);
  }

  it('rejects a call to all replicas that is aborted while it waits for one that is left out', () =>
    whileLeftOutIsBusy(async ({ feed, others }) => {
      const controller = new AbortController();
      const outcome = rejectionOf(feed.with({ signal: controller.signal }).all.id());
      for (const other of others) await other.call.id();
      controller.abort();
      expect(await outcome).to.equal(controller.signal.reason);
    }));

  it('rejects a call to all replicas that times out while it waits for one that is left out', () =>
    whileLeftOutIsBusy(({ feed }) => expectCode(feed.with({ timeout: 200 }).all.id(), 'TIMEOUT')));

  it('rejects a call to all replicas if only one that is left out was there to ask', () =>
    whileLeftOutIsBusy(async ({ feed, others, free }) => {
      const byId = new Map();
      for (const other of others) byId.set(await other.call.id(), other);
      await Promise.all([...byId.values()].map((other) => other.call.finish()));
      await scene.line('feed cleanup ended', 2);
      const outcome = rejectionOf(feed.all.id());
      free();
      expect((await outcome).code).to.be.oneOf(['ERR_IPCM_STOPPING', 'ERR_IPCM_PEER_GONE']);
    }));
});
