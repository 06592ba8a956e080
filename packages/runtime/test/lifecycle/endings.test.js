import { supervisor } from '@ipcm/runtime';
import { expect } from 'chai';
import { eventually, expectCode, range } from '../support/outcomes.js';
import { onEachProtocol } from './scene.js';

const HOUR = 3_600_000;

onEachProtocol('an ending', (scene) => {
  it('has one deadline for the service and all below it', async () => {
    const inmost = { name: 'inmost', shutdownTimeout: HOUR, quirks: { atCleanup: ['hang'] } };
    const inner = { name: 'inner', shutdownTimeout: HOUR, quirks: { nested: [inmost] } };
    const outer = await scene.start('outer', {
      shutdownTimeout: 1500,
      quirks: { nested: [inner] },
    });
    await outer.stop();
    expect(scene.lines(/cleanup/)).to.eql(['outer cleanup stopped', 'inner cleanup stopped']);
    expect(await (await scene.bus.connect('looker')).peerActive('inmost')).to.equal(false);
  });

  it('takes the shorter deadline of a stop that meets a reload', async () => {
    const options = { runIn: 'thread', timeout: HOUR, shutdownTimeout: 500 };
    const service = await scene.start('service', options);
    const failed = expectCode(service.call.hang(), 'PEER_GONE');
    const reloaded = service.reload();
    await eventually(async () => (await service.inspect())[0].state === 'draining');
    await Promise.all([service.stop(), reloaded, failed]);
  });

  it('is cut short by a kill, at any depth', async () => {
    const quirks = { atCleanup: ['hang'] };
    const inner = { name: 'inner', shutdownTimeout: HOUR, quirks };
    const outer = await scene.start('outer', {
      shutdownTimeout: HOUR,
      quirks: { nested: [inner] },
    });
    const stopped = outer.stop();
    await scene.line('inner hangs');
    await Promise.all([outer.kill(), stopped]);
    expect(await outer.exited).to.include({ reason: 'killed' });
  });

  it('runs on_cleanup at every depth, though streams and deferred replies are open', async () => {
    const nested = [{ name: 'inner' }];
    const outer = await scene.start('outer', { shutdownTimeout: 3000, quirks: { nested } });
    const inner = await scene.attach('inner');
    const polled = expectCode(inner.call.longPoll(), 'STOPPING');
    for (const handle of [outer, inner]) await handle.stream.count().next();
    await Promise.all([outer.stop(), polled]);
    expect(scene.lines(/cleanup|closed/)).to.eql([
      'outer stream closed',
      'outer cleanup stopped',
      'inner stream closed',
      'inner cleanup stopped',
    ]);
  });

  it('delivers what the last line of on_cleanup has sent, past the limit of a mailbox', async () => {
    const texts = range(10).map((index) => `heard ${index}`);
    const log = await scene.start('log', { mailboxLimit: 1 });
    const quirks = { atCleanup: ['tell', 'log', ...texts] };
    await (await scene.start('leaver', { runIn: 'thread', quirks })).stop();
    await scene.line('log heard 9');
    await log.stop();
    expect(scene.lines(/heard/)).to.eql(texts.map((text) => `log ${text}`));
  });

  for (const how of ['finish', 'stop']) {
    it(`of the last child (${how}) finishes its supervisor, and is no crash above`, async () => {
      const jobs = supervisor({ children: { job: scene.child({ restart: 'transient' }) } });
      const app = await scene.supervise({
        strategy: 'one_for_all',
        maxRestarts: 0,
        children: { api: scene.child(), jobs },
      });
      const { api, jobs: finished } = app.children;
      const id = await api.call.id();
      await (how === 'stop' ? finished.children.job.stop() : finished.children.job.call.finish());
      expect(await finished.exited).to.include({ reason: 'ended' });
      expect(await api.call.id()).to.equal(id);
    });
  }
});
