import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { eventually, expectCode, rejectionOf } from '../support/outcomes.js';
import { nextRestart, onEachProtocol, useScene } from './scene.js';
import unlisting from './unlisting.js';

// So that a test which waits for the end of a drain fails, however busy the machine is.
const patient = { runIn: 'thread', timeout: 3_600_000 };

const isDraining = (handle) =>
  eventually(async () => (await handle.inspect())[0]?.state === 'draining');

onEachProtocol('a reload', (scene) => {
  it('fails no call to the service or to anything below it', async () => {
    const nested = [{ name: 'inner', quirks: { nested: [{ name: 'inmost', replicas: 2 }] } }];
    const outer = await scene.start('outer', { ...patient, quirks: { nested } });
    const handles = [outer, await scene.attach('inner'), await scene.attach('inmost')];
    const ids = () => Promise.all(handles.map((each) => each.with({ key: 'k' }).call.id()));
    const before = await ids();
    let isOver = false;
    const reloaded = outer.reload().finally(() => (isOver = true));
    while (!isOver) await ids().then(() => sleep(2));
    await reloaded;
    expect((await ids()).filter((id) => before.includes(id))).to.eql([]);
  });

  it('lets an open stream go on, and serves new calls meanwhile', async () => {
    const feed = await scene.start('feed', patient);
    const old = await feed.call.id();
    const stream = feed.stream.count();
    await stream.next();
    const reloaded = feed.reload();
    await eventually(async () => (await feed.call.id()) !== old);
    for await (const item of stream) if (item === 200) break;
    await reloaded;
  });

  it('holds up no new caller of one nested service for a stream of another', async () => {
    const nested = [{ name: 'feed', timeout: patient.timeout }, { name: 'plain' }];
    const outer = await scene.start('outer', { ...patient, quirks: { nested } });
    const caller = await scene.start('caller', { timeout: 20_000 });
    const stream = (await scene.attach('feed')).stream.count();
    await stream.next();
    const reloaded = outer.reload();
    await isDraining(await scene.attach('feed'));
    expect(await caller.call.ask('plain', 'echo', 1)).to.equal(1);
    await stream.return();
    await reloaded;
  });

  it('hands over one nested replica while another goes on with a stream', async () => {
    const nested = [{ name: 'feed', replicas: 2, timeout: patient.timeout }];
    const outer = await scene.start('outer', { ...patient, quirks: { nested } });
    const feed = await scene.attach('feed');
    const before = await feed.all.id();
    const stream = feed.stream.count();
    await stream.next();
    const reloaded = outer.reload();
    await scene.line('feed cleanup stopped');
    // A new sender finds a successor only under the name.
    await eventually(async () => {
      const fresh = await scene.attach('feed');
      return (await fresh.all.id()).every((id) => !before.includes(id));
    });
    await stream.return();
    await reloaded;
    expect(scene.lines(/feed cleanup/)).to.eql(Array(2).fill('feed cleanup stopped'));
  });

  const feedOf = (replicas) => [{ name: 'feed', replicas, timeout: patient.timeout }];
  const underUnnamed = (nested) => [{ timeout: patient.timeout, quirks: { nested } }];
  const CHANGES = {
    'have an unnamed parent': [underUnnamed(feedOf(2)), underUnnamed(feedOf(2)), 2],
    'move to another parent': [feedOf(2), underUnnamed(feedOf(2)), 2],
    'become more': [feedOf(1), feedOf(3), 3],
    'become fewer': [feedOf(3), feedOf(2), 2],
  };
  for (const [change, [nested, newlyNested, count]] of Object.entries(CHANGES)) {
    it(`fails no call, and loses no replica, if nested replicas ${change}`, async () => {
      const outer = await scene.start('outer', { ...patient, quirks: { nested, newlyNested } });
      const feed = await scene.attach('feed');
      const before = await feed.all.id();
      const stream = feed.with({ key: 'a' }).stream.count();
      await stream.next();
      scene.open('new code');
      let isOver = false;
      const reloaded = outer.reload().finally(() => (isOver = true));
      const callers = [...'abcdefgh'].map(async (key) => {
        while (!isOver)
          await feed
            .with({ key })
            .call.id()
            .then(() => sleep(2));
      });
      const leave = async () => {
        await scene.line('feed cleanup stopped', before.length - 1);
        // The stream ends only once a successor has the name of a replica that has left.
        const wanted = before.length > 1 ? 'running' : 'draining';
        await eventually(async () => (await feed.inspect()).some(({ state }) => state === wanted));
        await stream.return();
      };
      await Promise.all([leave(), reloaded, ...callers]);
      await eventually(async () => (await feed.all.id()).length === count);
      expect(scene.stage.log()).not.to.include('crashed');
    });
  }

  it('lets a call wait for a nested service that is being restarted', async () => {
    const inner = {
      name: 'inner',
      runIn: 'thread',
      restart: 'permanent',
      backoff: { min: 1000, max: 1000 },
    };
    const outer = await scene.start('outer', { ...patient, quirks: { nested: [inner] } });
    const handle = await scene.attach('inner');
    // The first restart has no pause.
    for (const gate of ['first', 'second']) {
      await handle.call.crashAt(gate);
      scene.open(gate);
      await eventually(
        () => scene.stage.log().split('Restarting').length > (gate === 'first' ? 1 : 2),
      );
    }
    const call = outer.call.job('patient', ['ask', 'inner', 'echo', 1]);
    await scene.line('outer began patient #1');
    expect(await Promise.all([call, outer.reload()])).to.eql([1, undefined]);
  });

  it('does not wait for a call to a nested service that only the successor has', async () => {
    const outer = await scene.start('outer', {
      ...patient,
      exposeErrorDetails: true,
      quirks: { nested: [{ name: 'inner' }] },
    });
    await (await scene.attach('inner')).stop();
    const call = outer.call.job('late', ['wait', 'gate'], ['ask', 'inner', 'echo', 1]);
    await scene.line('outer began late #1');
    const reloaded = outer.reload();
    await isDraining(outer);
    scene.open('gate');
    expect((await rejectionOf(call)).message).to.include('cannot come back while this waits');
    await reloaded;
    expect(await outer.call.ask('inner', 'echo', 2)).to.equal(2);
  });

  it('lets a handler wait for a call back to its own service', async () => {
    const a = await scene.start('a', { ...patient, concurrency: 2 });
    await scene.start('b');
    const old = await a.call.id();
    const call = a.call.ask('b', 'job', 'relay', ['wait', 'gate'], ['ask', 'a', 'echo', 'fine']);
    await scene.line('b began relay #1');
    const reloaded = a.reload();
    await eventually(async () => (await a.call.id()) !== old);
    scene.open('gate');
    expect(await call).to.equal('fine');
    await reloaded;
  });

  it('waits for a nested service that is still starting', async () => {
    const nested = [{ name: 'inner', isAwaited: false, quirks: { forkGate: 'fork' } }];
    const gate = scene.open('fork');
    const outer = await scene.start('outer', { ...patient, quirks: { nested } });
    const inner = await scene.attach('inner', { startTimeout: 30_000 });
    const old = await inner.call.id();
    rmSync(gate);
    const reloaded = outer.reload();
    await scene.line('outer started', 2);
    expect(await inner.call.id()).to.equal(old);
    scene.open('fork');
    await reloaded;
    expect(await outer.call.ask('inner', 'id')).not.to.equal(old);
  });

  const failingAtOnce = {
    crashes: { atStart: ['onlyIf', 'new code', 'crashAt', 'new code'] },
    'has not awaited a start that fails': {
      nested: [
        { isAwaited: false, quirks: { atStart: ['onlyIf', 'new code', 'ask', 'nobody', 'id'] } },
      ],
    },
  };

  for (const [how, quirks] of Object.entries(failingAtOnce)) {
    it(`leaves the old instance be, if the new one is through on_start but ${how}`, async () => {
      const atCleanup = ['sleep', 50];
      const service = await scene.start('service', {
        ...patient,
        quirks: { ...quirks, atCleanup },
      });
      await eventually(() => scene.lines(/started/).length > (quirks.nested?.length ?? 0));
      const old = await service.call.id();
      scene.open('new code');
      await expectCode(service.reload(), 'START_FAILED');
      expect(await service.call.id()).to.equal(old);
    });
  }

  it('lets the new instance start services that can be reached while the old one lingers', async () => {
    const rooms = await scene.start('rooms', patient);
    await rooms.call.nest({ name: 'old room' });
    const old = await rooms.call.id();
    const stream = rooms.stream.count();
    await stream.next();
    const reloaded = rooms.reload();
    await eventually(async () => (await rooms.call.id()) !== old);
    await rooms.call.nest({ name: 'new room' });
    await (await scene.attach('new room')).call.id();
    await rooms.call.nest({ name: 'old room' });
    const room = await scene.attach('old room');
    const before = await room.call.id();
    await stream.return();
    while ((await room.call.id()) === before);
    await reloaded;
  });

  it('fails no call of a caller that was blocked when it began', async () => {
    const service = await scene.start('service', patient);
    const caller = await scene.start('caller', patient);
    await caller.call.ask('service', 'id');
    const call = caller.call.job('A', ['block', 'gate'], ['ask', 'service', 'echo', 'fine']);
    await scene.line('caller began A #1');
    const reloaded = service.reload();
    await isDraining(service);
    // Longer than the others wait for a late sender, where they need not.
    await sleep(1300);
    scene.open('gate');
    expect(await call).to.equal('fine');
    await reloaded;
  });

  it('fails no call of a sibling that is ending for a restart', async () => {
    const { children } = await scene.supervise({
      strategy: 'rest_for_one',
      children: { store: scene.child(patient), job: scene.child(), api: scene.child() },
    });
    const { store, job, api } = children;
    const call = api.call.job('A', ['wait', 'ask'], ['ask', 'store', 'echo', 'fine']);
    const busy = store.call.job('B', ['wait', 'free']);
    const [reloaded, restarted] = [store.reload(), nextRestart(api)];
    await isDraining(store);
    await job.call.finish();
    await isDraining(api);
    scene.open('ask');
    await eventually(async () => (await api.inspect())[0].running?.[0]?.waitingFor.length !== 0);
    // Several looks for calls that wait for a restart.
    await sleep(200);
    scene.open('free');
    expect(await call).to.equal('fine');
    await Promise.all([busy, reloaded, restarted]);
  });
});

describe('a reload whose successor cannot look a nested service up', () => {
  const scene = useScene(unlisting);
  afterEach(() => delete process.env.UNLISTED);

  it('goes through, and leaves no standby behind', async () => {
    const quirks = { nested: [{ name: 'inner' }] };
    const outer = await scene.start('outer', { ...patient, quirks });
    const before = await outer.call.ask('inner', 'id');
    process.env.UNLISTED = 'inner';
    await outer.reload();
    expect(await outer.call.ask('inner', 'id')).not.to.equal(before);
    expect(scene.lines(/cleanup/)).to.eql(['outer cleanup stopped', 'inner cleanup stopped']);
    await eventually(() => scene.stage.log().includes('A listing has failed.'));
  });
});
