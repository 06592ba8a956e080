import { expect } from 'chai';
import { eventually, expectCode, range } from '../support/outcomes.js';
import { nextRestart, useScene } from './scene.js';

describe('stored mail, when its service ends', () => {
  const scene = useScene('sqlite');

  it('comes again if a crash cut it short while it awaited a peer', async () => {
    await scene.start('slow', { concurrency: 2 });
    const jobs = await scene.start('jobs', { runIn: 'thread', restart: 'permanent' });
    await jobs.call.crashAt('crash');
    await jobs.cast.job('A', ['ask', 'slow', 'job', 'B', ['wait', 'gate']]);
    await scene.line('slow began B #1');
    scene.open('crash');
    await scene.line('jobs began A #2');
    scene.open('gate');
    await scene.line('jobs finished A');
  });

  it('comes again if it had deferred, and was not settled by the end of a stop', async () => {
    const jobs = await scene.start('jobs', { runIn: 'thread', shutdownTimeout: 600 });
    await jobs.cast.deferredJob('A', ['wait', 'gate']);
    await scene.line('jobs began A #1');
    await jobs.stop();
    scene.open('gate');
    await scene.start('jobs');
    await scene.line('jobs finished A');
    expect(scene.lines(/ A/)).to.eql(['jobs began A #1', 'jobs began A #2', 'jobs finished A']);
  });

  it('does not come again once it has returned, thrown or settled its deferred reply', async () => {
    const jobs = await scene.start('jobs');
    await jobs.cast.job('returns');
    await jobs.cast.job('throws', ['ask', 'nobody', 'id']);
    await jobs.cast.deferredJob('defers', ['sleep', 1]);
    await scene.line('jobs finished defers');
    await jobs.stop();
    await (await scene.start('jobs')).call.id();
    expect(scene.lines(/began/)).to.have.length(3);
  });

  it('is not passed by a later call of its sender', async () => {
    const jobs = await scene.start('jobs', { shutdownTimeout: 3000 });
    jobs.stream
      .listen({ defers: true })
      .next()
      .catch(() => {});
    await jobs.cast.job('A', ['wait', 'gate']);
    await Promise.all([jobs.cast.job('B'), jobs.cast.job('C')]);
    const refused = expectCode(jobs.call.job('D'), 'STOPPING');
    const stopped = jobs.stop();
    // A stop ends its streams when it has no more time for stored mail.
    await scene.line('jobs stream closed');
    scene.open('gate');
    await Promise.all([stopped, refused]);
    expect(scene.lines(/began/)).to.eql(['jobs began A #1']);
    await (await scene.start('jobs')).call.id();
    expect(scene.lines(/began/)).to.eql([...'ABC'].map((label) => `jobs began ${label} #1`));
  });

  it('reaches the living after the count of replicas has fallen', async () => {
    await (await scene.start('sink', { replicas: 4 })).stop();
    const client = await scene.bus.connect('producer');
    await Promise.all(range(20).map((index) => client.send('sink', index)));
    const sink = await scene.start('sink', { replicas: 2 });
    await Promise.all(range(20).map((index) => client.send('sink', 20 + index)));
    const recorded = async () => (await sink.all.recorded()).flat();
    await eventually(async () => (await recorded()).length >= 40);
    expect(await recorded()).to.have.members(range(40));
  });

  it('reaches the living when a replica ends for good', async () => {
    const sink = await scene.start('sink', { replicas: 2, runIn: 'thread' });
    const one = sink.with({ key: 'k' });
    await one.call.crashAt('crash');
    await one.cast.job('A', ['wait', 'gate']);
    await one.cast.job('B');
    await scene.line('sink began A #1');
    scene.open('crash');
    await scene.line('sink began A #2');
    scene.open('gate');
    await scene.line('sink finished B');
  });

  it('comes again if a restart refused the call that it was waiting for', async () => {
    const { children } = await scene.supervise({
      strategy: 'rest_for_one',
      children: { store: scene.child(), api: scene.child() },
    });
    await children.api.cast.job('A', ['wait', 'gate'], ['ask', 'store', 'id']);
    await scene.line('api began A #1');
    const restarted = nextRestart(children.api);
    await children.store.call.finish();
    await scene.line('store cleanup ended');
    scene.open('gate');
    await restarted;
    await scene.line('api finished A');
  });

  const aboutToEnd = {
    'its parent': (quirks) =>
      scene.start('front', { quirks: { ...quirks, nested: [{ name: 'jobs', runIn: 'thread' }] } }),
    'a later sibling': (quirks) =>
      scene.supervise({ children: { jobs: scene.child(), front: scene.child({ quirks }) } }),
  };

  for (const [who, startAll] of Object.entries(aboutToEnd)) {
    it(`comes again if it needed ${who}, which a stop ends first`, async () => {
      const all = await startAll({ atCleanup: ['ask', 'jobs', 'id'] });
      const jobs = await scene.attach('jobs');
      await jobs.cast.job('A', ['wait', 'gate'], ['ask', 'front', 'id']);
      await scene.line('jobs began A #1');
      const front = await scene.attach('front');
      const stopped = all.stop();
      await eventually(async () => !(await front.ready()));
      await jobs.inspect();
      scene.open('gate');
      await stopped;
      await scene.start('front');
      await (await scene.start('jobs')).call.id();
      expect(scene.lines(/ A/)).to.eql(['jobs began A #1', 'jobs began A #2', 'jobs finished A']);
    });
  }

  const endings = {
    'the shutdown of their bus': async (front) => {
      await scene.start('jobs');
      await scene.start('front', front);
      return () => scene.bus.shutdown();
    },
    'the restart of a sibling': async (front) => {
      const temporary = scene.child({ ...front, restart: 'temporary' });
      const children = { first: scene.child(), jobs: scene.child(), front: temporary };
      const tree = await scene.supervise({ strategy: 'one_for_all', children });
      return () => tree.children.first.call.finish();
    },
  };

  for (const [what, startAll] of Object.entries(endings)) {
    it(`comes again if it needed another service, which ${what} ends first`, async () => {
      const end = await startAll({ quirks: { atCleanup: ['noteAndWait', 'waits', 'gate'] } });
      const jobs = await scene.attach('jobs');
      await jobs.cast.job('A', ['wait', 'ask'], ['askThenOpen', 'gate', 'front', 'id']);
      await scene.line('jobs began A #1');
      const ended = end();
      await scene.line('front waits');
      scene.open('ask');
      await ended;
      await scene.line('jobs cleanup stopped');
      if (what.includes('bus')) {
        scene.bus = await scene.stage.bus({ protocol: 'sqlite', route: scene.stage.path('store') });
        await scene.start('jobs');
      }
      await scene.line('jobs began A #2');
    });
  }

  it('is not failed to make way for the restart of other services', async () => {
    const bystander = await scene.start('bystander');
    const { children } = await scene.supervise({
      strategy: 'rest_for_one',
      children: { store: scene.child(), api: scene.child() },
    });
    await bystander.cast.job('A', ['wait', 'gate'], ['ask', 'store', 'id']);
    await scene.line('bystander began A #1');
    const queued = children.api.call.job('B', ['ask', 'bystander', 'id']).catch(() => {});
    await scene.line('api began B #1');
    const restarted = nextRestart(children.api);
    await children.store.call.finish();
    await scene.line('store cleanup ended');
    scene.open('gate');
    await queued;
    expect(await restarted).to.include({ reason: 'stopped' });
    await bystander.call.id();
    expect(scene.lines(/bystander .* A/)).to.eql(['bystander began A #1', 'bystander finished A']);
  });
});
