import { createHook } from 'node:async_hooks';
import { expect } from 'chai';
import { eventually, range } from '../support/outcomes.js';
import { useScene } from './scene.js';
import { blockFor, blockUntil, userContext } from './subject.js';

describe('a service and its host', () => {
  const scene = useScene('unix-socket');
  afterEach(() => userContext.disable());

  for (const [runIn, concurrency] of [
    ['thread', 1],
    ['inline', 1],
    ['inline', 2],
  ]) {
    it(`starts each turn in a clean async context (${runIn}, ${concurrency} at once)`, async () => {
      const found = await userContext.run('the caller', async () => {
        const service = await scene.start('service', { runIn, concurrency });
        const together = await Promise.all(range(4).map((n) => service.call.enterContext(n)));
        return [...together, await service.call.enterContext(4)];
      });
      expect(found).to.eql(Array(5).fill(undefined));
    });
  }

  it('leaves no async context switched on', async () => {
    // Before Node 24, each one marks every promise.
    const marks = () => Object.getOwnPropertySymbols(Promise.resolve()).length;
    const before = marks();
    for (const concurrency of [1, 2]) {
      const service = await scene.start('service', { concurrency });
      await service.call.deferredJob('A');
      await service.stop();
    }
    expect(marks()).to.be.at.most(before);
  });

  it('leaves no timer running, however often it is told to stop', async () => {
    const timers = new Map();
    const hook = createHook({
      init: (id, type, _trigger, timer) => type === 'Timeout' && timers.set(id, timer),
      destroy: (id) => timers.delete(id),
    }).enable();
    scene.stage.after(() => hook.disable());
    const app = await scene.supervise({ children: { service: scene.child() } });
    let isOver = false;
    const stopped = app.stop().finally(() => (isOver = true));
    while (!isOver) await new Promise((resolve) => (void app.stop(), setImmediate(resolve)));
    await stopped;
    await scene.bus.shutdown();
    await eventually(() => ![...timers.values()].some((timer) => timer._repeat));
  });

  it('goes on under a watchdog while its starter is blocked', async () => {
    const service = await scene.start('service', { runIn: 'process', watchdog: 2000 });
    await service.cast.job('A', ['sleep', 2100]);
    blockUntil(() => scene.lines(/finished A/).length > 0);
    blockFor(100);
    expect(await service.call.echo(1)).to.equal(1);
  });

  it('spawns hundreds of programs while its starter is blocked', async () => {
    const service = await scene.start('service', { runIn: 'process' });
    await service.cast.job('A', ['spawnMany', 200]);
    blockUntil(() => scene.lines(/finished A/).length > 0);
    await service.stop();
    expect(await service.exited).to.include({ reason: 'stopped', code: 0 });
  });

  it("takes a task's result that arrived while it was blocked past the timeout", async () => {
    const service = await scene.start('service', { exposeErrorDetails: true });
    expect(await service.call.outwaitTask(1000)).to.equal('touched');
  });
});
