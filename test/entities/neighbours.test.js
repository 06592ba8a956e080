import { setTimeout as sleep } from 'node:timers/promises';
import { attach, Entity, PublicError, Service } from '@ipcm/runtime';
import { expect } from 'chai';
import {
  eventually,
  expectCode,
  nextWarning,
  range,
} from '../../packages/runtime/test/support/outcomes.js';
import { useStage } from '../../packages/runtime/test/support/stage.js';
import { Account } from './account.js';

describe('an entity, with the other parts of the runtime', () => {
  const stage = useStage({ runIn: 'inline' });
  let bus, heard;
  beforeEach(async () => ([bus, heard] = [await stage.bus(), []]));
  const open = (Class, options) =>
    stage.start(Class, { bus, name: 'keys', store: stage.path('state.db'), ...options });
  const openListener = (Class = Listener) => stage.start(Class, { bus, name: 'listener' });

  class Listener extends Service {
    hear(value) {
      heard.push(value);
    }
  }

  it('keeps the casts of any handle within the turn, wherever that handle came from', async () => {
    class Teller extends Entity {
      constructor(listener) {
        super();
        this.listener = listener;
      }
      async regret(given) {
        await sleep(1);
        for (const handle of [given, this.listener]) void handle.cast.hear('too early');
        throw new PublicError('No.');
      }
      tell(given) {
        void given.cast.hear('kept');
      }
    }
    const listener = await openListener();
    const a = (await open(Teller, { args: [listener] })).get('a');
    await a.call.regret(listener).catch(() => {});
    await a.call.tell(listener);
    await eventually(() => heard.includes('kept'));
    expect(heard).to.eql(['kept']);
  });

  it('can have a handle in its state, a cast, a timer, an event and a recorded result', async () => {
    class Room extends Entity {
      state = {};
      join(listener) {
        this.state.listener = listener;
        this.ctx.emit('joined', listener);
        return listener;
      }
      greet() {
        void this.ctx.peer('keys').get('b').cast.later(this.state.listener);
      }
      later(listener) {
        this.ctx.timers.set('greet', { after: 0 }, listener);
      }
      async on_timer(name, listener) {
        await sleep(1);
        void listener.cast.hear(name);
      }
    }
    const [listener, first] = [await openListener(), await open(Room)];
    const events = await first.get('a').subscribe('joined');
    const join = (rooms) => rooms.get('a').with({ idempotencyKey: 'x' }).call.join(listener);
    await join(first);
    expect((await events.next()).value.name).to.equal('listener');
    await first.stop();
    const second = await open(Room);
    expect((await join(second)).name).to.equal('listener');
    await second.get('a').call.greet();
    await eventually(() => heard.includes('greet'));
  });

  it('drops what the other branches of a turn do after it has thrown', async () => {
    let goOn;
    class Basket extends Entity {
      state = { items: [] };
      async fill() {
        const late = new Promise((resolve) => (goOn = resolve));
        await Promise.all([
          late.then(() => this.state.items.push('late')),
          Promise.reject(new PublicError('Sold out.')),
        ]);
      }
      read() {
        return this.state.items;
      }
    }
    const a = (await open(Basket)).get('a');
    await a.call.fill().catch(() => {});
    goOn();
    expect(await a.call.read()).to.eql([]);
  });

  it('refuses a bad event within its turn, and a subscription without a key', async () => {
    class Loud extends Entity {
      state = 0;
      shout(name) {
        this.ctx.emit(name, 1);
        return ++this.state;
      }
    }
    const keys = await open(Loud, { exposeErrorDetails: true });
    await expectCode(keys.get('a').call.shout(''), 'BAD_OPTION', /event's name/);
    expect(await keys.get('a').call.shout('hey')).to.equal(1);
    await expectCode(keys.subscribe('hey'), 'BAD_OPTION', /get\(key\)\.subscribe/);
  });

  it("lends no request's meta to a key that goes to sleep", async () => {
    class Parting extends Entity {
      touch() {}
      on_cleanup() {
        void this.ctx.peer('listener').cast.hear();
      }
    }
    await openListener(
      class extends Service {
        hear() {
          heard.push({ ...this.ctx.request.meta });
        }
      },
    );
    const keys = await open(Parting, { maxActive: 1 });
    await keys.get('a').call.touch();
    await keys
      .get('b')
      .with({ meta: { tenant: 'b' } })
      .call.touch();
    await eventually(() => heard.length > 0);
    expect(heard).to.eql([{}]);
  });

  it('has a service handle its cast once, however long that takes and whatever it returns', async () => {
    class Teller extends Entity {
      tell(value) {
        void this.ctx.peer('listener').cast.hear(value);
      }
    }
    await openListener(
      class extends Service {
        async hear(value) {
          heard.push(value);
          if (value === 'slow') await sleep(200);
          return () => {};
        }
      },
    );
    const a = (await open(Teller, { timeout: 50 })).with({ timeout: 0 }).get('a');
    for (const value of ['slow', 'next', 'last']) await a.call.tell(value);
    await eventually(() => heard.length >= 3);
    expect([heard, await bus.deadLetters()]).to.eql([['slow', 'next', 'last'], []]);
  });

  it('has a cycle named that runs through a timer or on_start', async () => {
    class Circular extends Entity {
      _callSelf() {
        return this.ctx.peer('keys').get(this.ctx.key).call.arm();
      }
      async on_start() {
        if (this.ctx.key === 'starts') await this._callSelf();
      }
      on_timer() {
        return this._callSelf();
      }
      arm() {
        this.ctx.timers.set('t', { after: 0 });
      }
    }
    const keys = await open(Circular);
    const named = [
      /\[times\]\.on_timer → .*\[times\]\.arm/,
      /\[starts\]\.arm → .*\[starts\]\.arm/,
    ].map(nextWarning);
    for (const key of ['times', 'starts'])
      keys
        .get(key)
        .call.arm()
        .catch(() => {});
    await Promise.all(named);
  });

  it('fails no call of a key that is far behind when its host leaves', async () => {
    const options = { group: true, store: { protocol: 'memory', route: stage.folder } };
    let pauseMs = 20;
    class Slow extends Entity {
      state = 0;
      async add() {
        await sleep(pauseMs);
        return ++this.state;
      }
    }
    const first = await open(Slow, { ...options, shutdownTimeout: 60_000 });
    const a = (await attach(bus, 'keys')).get('a');
    await a.call.add();
    const all = Promise.all(range(400).map(() => a.call.add()));
    await open(
      class extends Slow {
        on_start() {
          pauseMs = 0;
        }
      },
      options,
    );
    await Promise.all([all, first.stop()]);
    expect(await a.call.add()).to.equal(402);
  });

  it('takes no key from a host that is too busy to hear that its program stops', async () => {
    const options = {
      group: true,
      runIn: 'thread',
      args: [stage.journal],
      shutdownTimeout: 60_000,
    };
    const leaving = await open(Account, { ...options, replicas: 2 });
    const staying = await open(Account, options);
    const placeOf = (key) => staying.get(`k${key}`).call.where();
    const places = await Promise.all(range(40).map(placeOf));
    const newest = places.toSorted((a, b) => b.split(' ')[1] - a.split(' ')[1])[0];
    const key = `k${places.findIndex((place) => place !== newest)}`;
    // Longer than a host waits for a shard before it takes it.
    const adding = staying.get(key).call.addAfterBlocking(11_000);
    await stage.line(`${key} blocks`);
    await Promise.all([adding, leaving.stop()]);
    expect(await staying.get(key).call.read()).to.include({ balance: 1 });
  });

  it('takes the keys of a host that stays blocked after the bus has told it to stop', async () => {
    const options = { group: true, runIn: 'thread', args: [stage.journal] };
    const old = await open(Account, { ...options, replicas: 2, shutdownTimeout: 0 });
    const places = await Promise.all(range(40).map((key) => old.get(`k${key}`).call.where()));
    const other = `k${places.findIndex((place) => place !== places[0])}`;
    // The other host stays long enough to tell the next that both are stopping.
    await old.get(other).cast.gated(stage.path('never'));
    await old.get('k0').cast.addAfterBlocking(Infinity);
    await Promise.all([stage.line(`${other} waits`), stage.line('k0 blocks')]);
    try {
      await bus.terminate();
      const next = await open(Account, { ...options, shutdownTimeout: 500 });
      expect(await next.get('k0').call.add(1)).to.equal(1);
    } finally {
      await old.kill();
    }
  });
});
