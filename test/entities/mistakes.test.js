import { Entity, start } from '@ipcm/runtime';
import { testService } from '@ipcm/testkit';
import { expect } from 'chai';
import { expectCode } from '../../packages/runtime/test/support/outcomes.js';
import { useStage } from '../../packages/runtime/test/support/stage.js';
import { Account, Auditor } from './account.js';

describe('an entity that is used wrongly', () => {
  const stage = useStage();
  const open = (options) =>
    stage.start(Account, { name: 'accounts', store: stage.path('state.db'), ...options });

  it('is refused without a name, or with an option that makes no sense for it', async () => {
    await expectCode(open({ name: undefined }), 'BAD_OPTION', /belongs to its name/);
    await expectCode(open({ concurrency: 2 }), 'BAD_OPTION', /one turn at a time/);
    await expectCode(open({ store: 'mongodb://host' }), 'BAD_OPTION', /mongodb:\/\//);
    await expectCode(start(Auditor, { store: 'state.db' }), 'BAD_OPTION', /only for an Entity/);
  });

  it("is refused without a store, unless the bus's own will do", async () => {
    await expectCode(open({ store: undefined }), 'START_FAILED', /store: 'state\.db'/);
    await expectCode(
      open({ store: undefined, protocol: 'sqlite' }),
      'START_FAILED',
      /none that lasts/,
    );
    await expectCode(open({ store: { protocol: 'unix-socket' } }), 'START_FAILED', /no stateStore/);
    const onBus = { store: undefined, protocol: 'sqlite', route: stage.path('bus.db') };
    const first = await open(onBus);
    await first.get('a').call.add(1);
    await first.stop();
    expect(await (await open(onBus)).get('a').call.add(1)).to.equal(2);
  });

  it('is told of a hook that has no key, or is misspelled', async () => {
    const inline = { name: 'odd', store: 'memory', runIn: 'inline' };
    class Ticking extends Entity {
      on_interval() {}
    }
    class Misspelled extends Entity {
      onTimer() {}
    }
    await expectCode(start(Ticking, inline), 'BAD_OPTION', /on_interval .*ctx\.timers/);
    await expectCode(start(Misspelled, inline), 'START_FAILED', /Name it on_timer/);
  });

  it('needs a key that could be a name', async () => {
    const accounts = await open();
    for (const key of ['', 'x'.repeat(1025), 7, undefined])
      expect(() => accounts.get(key)).to.throw(/key must be a non-empty string/);
    await expectCode(accounts.call.add(1), 'BAD_OPTION', /get\(key\)\.call\.add/);
    await expectCode(accounts.get('a').call.on_timer('t'), 'NO_SUCH_METHOD', /hook/);
    await expectCode(accounts.get('a').call.ad(1), 'NO_SUCH_METHOD', /'add'/);
  });

  it('is told why it lacks a part of ctx', async () => {
    const a = (await open({ exposeErrorDetails: true })).get('a');
    await expectCode(a.call.use('pool'), 'UNSUPPORTED', /no ctx\.pool: it may sleep/);
    await expectCode(a.call.use('defer'), 'UNSUPPORTED', /cannot defer/);
  });

  it('is no ordinary service, which cannot keep an idempotency key', async () => {
    const auditor = await stage.start(Auditor, { runIn: 'inline' });
    await expectCode(
      auditor.with({ idempotencyKey: 'x' }).call.read(),
      'UNSUPPORTED',
      /only an entity/,
    );
  });
});

describe('an entity under testService', () => {
  it('has its timers on the fake clock, and can be put to sleep', async () => {
    const accounts = await testService(Account, { now: 0, peers: { mailer: { send() {} } } });
    try {
      const a = accounts.get('a');
      await a.call.setTimer('hourly', { every: 3_600_000 });
      await a.call.tell('mailer', undefined, 'send', 'hello');
      await accounts.sleep('a');
      expect((await accounts.inspect())[0].entities.activeKeys).to.equal(0);
      await accounts.advance(2.5 * 3_600_000);
      const { log } = await a.call.read();
      expect(log.map(({ at }) => Math.round(at / 60_000))).to.eql([60, 120]);
      expect(accounts.sent.map(({ args }) => args)).to.eql([['hello']]);
    } finally {
      await accounts.stop();
    }
  });

  it('has ended a chain of casts when time has advanced', async () => {
    let reached = 0;
    class Chain extends Entity {
      pass() {
        if (++reached < 50) void this.ctx.peer('Chain').get(`key ${reached}`).cast.pass();
      }
    }
    const chain = await testService(Chain);
    try {
      await chain.get('first').call.pass();
      await chain.advance(0);
      expect(reached).to.equal(50);
      await chain.kill();
      await chain.advance(1);
    } finally {
      await chain.stop();
    }
  });

  it('passes a year in one step, and does not hang on a cast that throws', async () => {
    const year = 365 * 86_400_000;
    const accounts = await testService(Account, { now: 0 });
    try {
      const a = accounts.get('a');
      await a.cast.fail();
      await a.call.setTimer('renew', { after: year });
      await accounts.advance(year);
      expect((await a.call.read()).log.map(({ at }) => at)).to.eql([year]);
    } finally {
      await accounts.stop();
    }
  });
});
