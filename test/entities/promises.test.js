import { once } from 'node:events';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { freeze } from '../../packages/runtime/test/support/freeze.js';
import {
  eventually,
  expectCode,
  range,
  rejectionOf,
} from '../../packages/runtime/test/support/outcomes.js';
import { Account, AccountTwo, Auditor } from './account.js';
import { onEachStore, uniqueName } from './stores.js';

const RESTARTING = { restart: 'permanent', maxRestarts: 20, backoff: { min: 1, max: 1 } };

onEachStore('entities', (stage, store) => {
  let name;
  beforeEach(() => (name = uniqueName()));
  const open = (options, Class = Account) =>
    stage.start(Class, { name, store: store(), args: [stage.journal], ...options });
  const stateOf = (accounts, key) => accounts.get(key).call.read();
  const until = (accounts, key, holds) =>
    eventually(() =>
      stateOf(accounts, key).then(
        (state) => holds(state) && state,
        () => false,
      ),
    );
  const count = (line) => stage.lines().filter((each) => each === line).length;
  const keysOf = async (accounts, options) => {
    const keys = [];
    for await (const key of accounts.keys(options)) keys.push(key);
    return keys;
  };

  describe('a turn', () => {
    it('is stored before its reply, whatever it holds', async () => {
      const value = {
        when: new Date(5),
        big: 7n,
        bytes: Buffer.from('ab'),
        map: new Map([[1, NaN]]),
      };
      const first = await open({ runIn: 'process' });
      await first.get('a').call.append(value);
      await first.kill();
      expect(await stateOf(await open(), 'a')).to.eql({ balance: 0, log: [value] });
    });

    it('that throws changes nothing, and disturbs no other turn of its commit', async () => {
      const accounts = await open();
      const a = accounts.get('a');
      const events = await a.subscribe('balance');
      const outcomes = await Promise.allSettled([
        a.call.add(1),
        a.call.everythingThenThrow('b'),
        a.call.add(2),
      ]);
      expect(outcomes.map(({ value, reason }) => value ?? reason.message)).to.eql([
        1,
        'Changed my mind.',
        3,
      ]);
      expect([(await events.next()).value, (await events.next()).value]).to.eql([1, 3]);
      // Behind the cast and the timer, had they left.
      await Promise.all([
        a.call.tell(name, 'b', 'append', 'last'),
        a.call.setTimer('last', { after: 0 }),
      ]);
      expect(await until(accounts, 'b', ({ log }) => log.length)).to.eql({
        balance: 0,
        log: ['last'],
      });
      const { balance, log } = await until(accounts, 'a', ({ log }) => log.length);
      expect([balance, log.map((timer) => timer.name)]).to.eql([3, ['last']]);
    });

    it('answers with the state as it was then', async () => {
      const a = (await open()).get('a');
      const [, seen] = await Promise.all([a.call.add(1), a.call.read(), a.call.add(1)]);
      expect(seen.balance).to.equal(1);
    });

    it('that changes nothing writes nothing', async () => {
      const accounts = await open();
      await Promise.all(range(20).map((n) => stateOf(accounts, `k${n}`)));
      expect([(await accounts.inspect())[0].entities.commits, await keysOf(accounts)]).to.eql([
        0,
        [],
      ]);
    });

    it('is refused if its state cannot be stored, which stays as it was', async () => {
      const a = (await open()).get('a');
      await a.call.add(5);
      await expectCode(a.call.spoil('function'), 'UNSERIALIZABLE', /state\.log\[0\] is a function/);
      await expectCode(a.call.spoil('size'), 'TOO_LARGE', /state/);
      expect(await a.call.read()).to.eql({ balance: 5, log: [] });
    });

    it('can remove the state and the timers', async () => {
      const accounts = await open();
      const a = accounts.get('a');
      await Promise.all([a.call.add(1), a.call.setTimer('tick', { every: 1 }), a.call.remove()]);
      await accounts.stop();
      const again = await open();
      await again.get('b').call.setTimer('later', { after: 5 });
      await until(again, 'b', ({ log }) => log.length);
      expect([await stateOf(again, 'a'), await keysOf(again)]).to.eql([
        { balance: 0, log: [] },
        ['b'],
      ]);
    });

    it('is each step of a stream', async () => {
      const a = (await open()).get('a');
      const items = [];
      for await (const item of a.stream.countUp(40)) items.push(item);
      expect([items, (await a.call.read()).balance]).to.eql([range(40).map((n) => n + 1), 40]);
    });
  });

  describe('exactly once', () => {
    it('gives a repeat the first result, also at once and after a crash', async () => {
      const first = await open();
      const add = (accounts) => accounts.get('a').with({ idempotencyKey: 'x' }).call.add(5);
      expect(await Promise.all([add(first), add(first)])).to.eql([5, 5]);
      await first.kill();
      const second = await open();
      expect([await add(second), await second.get('a').call.add(1)]).to.eql([5, 6]);
      await expectCode(
        second.get('a').with({ idempotencyKey: 'x' }).call.read(),
        'BAD_OPTION',
        /used for add/,
      );
    });

    it('forgets an idempotency key after its window', async () => {
      const a = (await open({ idempotencyWindow: 50 })).get('a').with({ idempotencyKey: 'x' });
      await eventually(async () => (await a.call.add(1)) === 2);
    });

    it('delivers the casts between two keys once and in order, through kills', async () => {
      const accounts = await open({ ...RESTARTING, runIn: 'process', replicas: 2 });
      const tell = (n) =>
        eventually(() =>
          accounts
            .get('from')
            .with({ idempotencyKey: `${n}` })
            .call.tell(name, `to${n % 4}`, 'appendSlowly', n)
            .then(
              () => true,
              () => false,
            ),
        );
      for (const n of range(120)) {
        await tell(n);
        if (n % 40 !== 20) continue;
        const up = (await accounts.inspect()).filter(({ state }) => state === 'running');
        process.kill(up[(n / 20) % up.length].pid, 'SIGKILL');
      }
      for (const to of range(4)) {
        const { log } = await until(accounts, `to${to}`, ({ log }) => log.includes(116 + to));
        expect(log).to.eql(range(30).map((n) => 4 * n + to));
      }
    });

    it('does so for a cast from outside on a durable bus', async () => {
      const bus = await stage.bus({ protocol: 'sqlite', route: stage.path('bus.db') });
      const accounts = await open({ ...RESTARTING, bus, runIn: 'process' });
      await Promise.all(range(200).map((n) => accounts.get('a').cast.appendSlowly(n)));
      await stage.line('a wakes');
      process.kill(accounts.servicePid, 'SIGKILL');
      await once(accounts, 'restart');
      expect((await until(accounts, 'a', ({ log }) => log.includes(199))).log).to.eql(range(200));
    });

    it('keeps a cast for an ordinary service until that is there', async () => {
      const first = await open();
      await first.get('a').call.tell('auditor', undefined, 'record', 7);
      await first.kill();
      const [, auditor] = [
        await open(),
        await stage.start(Auditor, { name: 'auditor', runIn: 'thread' }),
      ];
      await eventually(async () => (await auditor.call.read()).includes(7));
    });

    it('carries meta along with a cast', async () => {
      const accounts = await open();
      await accounts
        .get('a')
        .with({ meta: { request: 'r1' } })
        .call.tell(name, 'b', 'meta');
      expect((await until(accounts, 'b', ({ log }) => log.length)).log).to.eql([{ request: 'r1' }]);
    });
  });

  it('lets an owner that was paused commit nothing, and answer nothing stale', async () => {
    const old = await open({ bus: await stage.bus(), runIn: 'process' });
    await old.get('a').call.add(1);
    const cut = rejectionOf(old.get('a').call.gated(stage.path('gate')));
    await Promise.all([stage.line('a waits'), stateOf(old, 'b')]);
    await freeze(old.servicePid, store().endsWith('.db') ? store() : undefined);
    const read = stateOf(old, 'b').then(
      ({ balance }) => balance,
      ({ code }) => code,
    );
    const current = await open({ bus: await stage.bus() });
    expect([await current.get('a').call.add(10), await current.get('b').call.add(10)]).to.eql([
      11, 10,
    ]);
    await current.stop();
    stage.write('gate', '');
    process.kill(old.servicePid, 'SIGCONT');
    expect((await cut).code).to.equal('ERR_IPCM_PEER_GONE');
    expect(await read).to.be.oneOf([10, 'ERR_IPCM_PEER_GONE']);
    expect((await until(old, 'a', () => true)).balance).to.equal(11);
  });

  describe('keys', () => {
    it('do not wait for one that hangs and is flooded', async () => {
      const accounts = await open({ mailboxLimit: 1000 });
      const hung = accounts.get('hung');
      const calls = [
        hung.call.gated(stage.path('gate')),
        ...range(1100).map(() => hung.call.add(1)),
      ];
      const outcomes = Promise.allSettled(calls);
      expect(await accounts.get('a').call.ask('b', 'add', 3)).to.equal(3);
      stage.write('gate', '');
      const codes = new Set((await outcomes).map(({ reason }) => reason?.code));
      expect([...codes]).to.eql([undefined, 'ERR_IPCM_MAILBOX_FULL']);
    });

    it('have a cycle of waits named', async () => {
      const accounts = await open({ timeout: 3000, exposeErrorDetails: true });
      const error = await rejectionOf(accounts.get('a').call.ask('b', 'ask', 'a', 'read'));
      expect(error.message).to.match(
        /wait for each other: .*\[a\]\.ask → .*\[b\]\.ask → .*\[a\]\.read/,
      );
    });

    it('stay distinct and whole, whatever they hold, and are listed by prefix', async () => {
      const odd = [
        'A',
        'a',
        'a ',
        'a%',
        'a_',
        'ä',
        'a\u0308',
        "'; --",
        '\0',
        '\x01',
        '\ud800',
        '😀',
        '\0'.repeat(1024),
      ];
      const accounts = await open();
      const many = range(600).map((n) => `n${String(n).padStart(3, '0')}`);
      await Promise.all(
        [...odd, ...many].map((key, index) => accounts.get(key).call.add(index + 1)),
      );
      await accounts.stop();
      const again = await open();
      const states = await Promise.all(odd.map((key) => stateOf(again, key)));
      expect(states.map(({ balance }) => balance)).to.eql(odd.map((_, index) => index + 1));
      expect(await keysOf(again)).to.have.members([...odd, ...many]);
      expect([await keysOf(again, { prefix: 'n' }), await keysOf(again, { prefix: 'a%' })]).to.eql([
        many,
        ['a%'],
      ]);
    });

    it('sleep when idle or beyond maxActive, and a call that meets that just waits', async () => {
      const accounts = await open({ idleAfter: 1, maxActive: 3 });
      for (const round of range(5))
        expect(await Promise.all(range(10).map((n) => accounts.get(`k${n}`).call.add(1)))).to.eql(
          Array(10).fill(round + 1),
        );
      await eventually(async () => (await accounts.inspect())[0].entities.activeKeys === 0);
      expect(count('k0 sleeps idle')).to.equal(count('k0 wakes'));
    });
  });

  describe('hosts', () => {
    /** Appends to forty keys, several calls at a time, until it is told to stop. */
    function keepAppending(accounts) {
      let goesOn = true;
      const loops = range(40).map(async (n) => {
        const account = accounts.get(`k${n}`);
        let sent = 0;
        while (goesOn) await Promise.all(range(3).map(() => account.call.append(sent++)));
        expect((await account.call.read()).log).to.eql(range(sent));
      });
      const all = Promise.all(loops);
      all.catch(() => {});
      return () => ((goesOn = false), all);
    }

    it('join and leave without failing or reordering a call, and move only their share', async () => {
      const bus = await stage.bus();
      const join = () => open({ bus, group: true, args: [] });
      const [first] = [await join(), await join()];
      const accounts = await attach(bus, name);
      const places = () => Promise.all(range(120).map((n) => accounts.get(`p${n}`).call.where()));
      const before = await places();
      const finish = keepAppending(accounts);
      await join();
      await eventually(async () => new Set(await places()).size === 3);
      const moved = (await places()).filter((place, n) => place !== before[n]);
      expect([new Set(moved).size, before.includes(moved[0])]).to.eql([1, false]);
      expect(moved.length).to.be.within(20, 60);
      await first.stop();
      await finish();
    });

    it('reload without failing a call, also with a stream open', async () => {
      const accounts = await open({ replicas: 2, args: [] });
      await accounts.get('streams').stream.countUp(Infinity).next();
      const finish = keepAppending(accounts);
      await accounts.reload();
      await finish();
    });
  });

  it('migrates older state, and never overwrites what it cannot read', async () => {
    const one = await open();
    await Promise.all([one.get('good').call.add(2), one.get('bad').call.add(-1)]);
    await one.stop();
    const two = await open({}, AccountTwo);
    await two.get('good').call.touch();
    expect(await stateOf(two, 'good')).to.eql({ cents: 201, from: 1 });
    await expectCode(two.get('bad').call.touch(), 'BAD_STORE', /bad .*it is overdrawn/);
    await two.stop();
    const back = await open();
    await expectCode(back.get('good').call.add(1), 'BAD_STORE', /has version 2/);
    expect((await stateOf(back, 'bad')).balance).to.equal(-1);
  });

  describe('a timer', () => {
    it('fires once and never early, also after everything was down', async () => {
      const first = await open();
      const at = Date.now() + 300;
      const a = first.get('a');
      await Promise.all([
        a.call.setTimer('once', { after: 60_000 }),
        a.call.setTimer('once', { at: new Date(at) }, new Set([1n])),
        a.call.setTimer('cleared', { at }),
        a.call.clearTimer('cleared'),
        a.call.setTimer('last', { at: at + 50 }),
      ]);
      await first.kill();
      const second = await open();
      await stage.line('a timer last');
      const { log } = await stateOf(second, 'a');
      expect(log.map(({ name, payload }) => [name, payload])).to.eql([
        ['once', new Set([1n])],
        ['last', undefined],
      ]);
      expect(log[0].at).to.be.at.least(at);
    });

    it('that repeats fires once for all the ticks that it has missed', async () => {
      const first = await open();
      await first.get('a').call.setTimer('tick', { every: 100 });
      await first.stop();
      const down = Date.now();
      await eventually(() => Date.now() > down + 1000);
      const back = Date.now();
      const { log } = await until(
        await open(),
        'a',
        ({ log }) => log.filter(({ at }) => at >= back).length >= 4,
      );
      const times = log.map(({ at }) => at).filter((at) => at >= back);
      expect(times[3] - times[0]).to.be.at.least(200);
    });

    it('is refused at an invalid date, and fires at once in the past', async () => {
      const accounts = await open({ exposeErrorDetails: true });
      for (const when of [{ at: new Date(NaN) }, { every: 0 }, {}, { after: 1, at: 1 }])
        await expectCode(accounts.get('a').call.setTimer('t', when), 'BAD_OPTION');
      await accounts.get('a').call.setTimer('past', { at: -5 });
      await stage.line('a timer past');
    });
  });

  describe('a dead letter', () => {
    const lettersOn = (bus, wanted) =>
      eventually(async () => {
        const letters = await bus.deadLetters();
        return letters.length === wanted && letters;
      });

    it('comes of a timer or cast that keeps throwing, outlasts its bus, and can be retried', async () => {
      const firstBus = await stage.bus();
      const first = await open({ bus: firstBus });
      await first.get('a').call.setTimer('broken', { after: 0 }, 7);
      await Promise.all(
        ['fail', 'append'].map((method) => first.get('a').call.tell(name, 'b', method, 'next')),
      );
      await lettersOn(firstBus, 2);
      expect([count('a timer broken'), stage.lines().filter((line) => /tries/.test(line))]).to.eql([
        5,
        ['b tries 1', 'b tries 2', 'b tries 3'],
      ]);
      await firstBus.shutdown();

      const bus = await stage.bus();
      const second = await open({ bus });
      const letters = await lettersOn(bus, 2);
      expect(letters.map(({ key, call, error }) => [key, call, error])).to.eql([
        ['b', { method: 'fail', args: ['next'] }, 'it is broken'],
        ['a', { method: 'on_timer', args: ['broken', 7] }, 'it is broken'],
      ]);
      stage.write('journal.mended', '');
      for (const { id } of letters) await bus.retryDeadLetter(id);
      await until(second, 'a', ({ log }) => log[0]?.payload === 7);
      expect(await until(second, 'b', ({ balance }) => balance)).to.eql({
        balance: 1,
        log: ['next'],
      });
    });

    for (const [what, cause] of Object.entries({
      cast: (a) => a.call.tell(name, 'b', 'die'),
      timer: (a) => a.call.setTimer('deadly', { after: 0 }),
    })) {
      it(`comes of a ${what} that keeps killing its host, and of no other`, async () => {
        const bus = await stage.bus();
        const accounts = await open({ ...RESTARTING, bus });
        await Promise.allSettled([
          ...range(5).map((n) => accounts.get('a').call.tell(name, `c${n}`, 'appendSlowly', n)),
          cause(accounts.get('a')),
        ]);
        const [letter] = await lettersOn(bus, 1);
        expect([letter.attempts, count(what === 'cast' ? 'b dies' : 'a timer deadly')]).to.eql([
          3, 3,
        ]);
        for (const n of range(5))
          expect((await until(accounts, `c${n}`, ({ log }) => log.length)).log).to.eql([n]);
      });
    }
  });
});
