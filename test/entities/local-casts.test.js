import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { stateStore } from '@ipcm/protocol-sqlite';
import { attach, Entity } from '@ipcm/runtime';
import { expect } from 'chai';
import { eventually, range } from '../../packages/runtime/test/support/outcomes.js';
import { useStage } from '../../packages/runtime/test/support/stage.js';
import { commitHooks } from './refusing-store.js';

describe('a cast between two keys of one host', () => {
  const stage = useStage({ runIn: 'inline' });
  const protocol = new URL('refusing-store.js', import.meta.url).href;
  let bus, onTake;
  beforeEach(async () => ([bus, onTake] = [await stage.bus(), () => {}]));

  afterEach(() => commitHooks.clear());

  class Log extends Entity {
    state = [];
    constructor(host) {
      super();
      this.host = host;
    }
    tell(to, values, withMeta = []) {
      const peer = this.ctx.peer('logs').get(to);
      for (const value of values)
        void (withMeta.includes(value) ? peer.with({ meta: { a: 'b' } }) : peer).cast.take(value);
    }
    take(value) {
      this.state.push(value);
      return onTake(value, this);
    }
    read() {
      return this.state;
    }
    arm(value) {
      this.ctx.timers.set('take', { after: 0 }, value);
    }
    on_timer(_, value) {
      return this.take(value);
    }
    *each() {
      yield* this.state;
    }
    hang() {
      return new Promise(() => {});
    }
    where() {
      return this.host;
    }
  }

  const open = (host, options) =>
    stage.start(Log, {
      bus,
      name: 'logs',
      args: [host],
      store: { protocol, route: stage.path('state.db') },
      ...options,
    });

  async function rows(kind) {
    const place = { route: stage.path('state.db'), service: 'logs', options: {} };
    const store = await stateStore.open(place);
    return store.list({ kind, shards: range(256), limit: 100 }).finally(() => store.close());
  }
  const allDelivered = () => eventually(async () => (await rows('cast')).length === 0);

  it('has a request like any other, and leaves no record', async () => {
    const logs = await open();
    const requests = [];
    onTake = (_, { ctx: { request } }) => {
      if (requests.push(request) === 1) throw new Error('not yet');
    };
    await logs.get('b').call.read();
    await logs.get('a').call.tell('b', [0, 1]);
    await allDelivered();
    expect(await logs.get('b').call.read()).to.eql([0, 1]);
    expect(await rows('record')).to.eql([]);
    expect(requests.map(({ attempt }) => attempt)).to.eql([1, 2, 1]);
    expect(new Set(requests.map(({ id }) => id)).size).to.equal(2);
    expect(requests[2]).to.deep.include({ from: 'logs', meta: {} });
    expect(requests[2].signal.aborted).to.equal(false);
  });

  it('keeps its place among those that take the bus', async () => {
    const logs = await open('only', { mailboxLimit: 5 });
    await logs.get('a').call.tell('b', range(300), [0, 7, 8, 200]);
    await allDelivered();
    expect(await logs.get('b').call.read()).to.eql(range(300));
  });

  it('has its effect once, if the store takes a part of its batch and refuses the rest', async () => {
    const logs = await open();
    const refused = once(process, 'refused-commit');
    onTake = async (value) => {
      if (value !== 2) return;
      onTake = () => {};
      await eventually(async () => (await rows('cast')).length === 3);
      stage.write('state.db.full', '');
    };
    await logs.get('a').call.tell('b', range(5));
    await refused;
    rmSync(stage.path('state.db.full'));
    await allDelivered();
    expect(await logs.get('b').call.read()).to.eql(range(5));
  });

  it("begins only after its sender's reply has left", async () => {
    const module = stage.write(
      'fragile.js',
      `import { Entity } from '${import.meta.resolve('@ipcm/runtime')}';
      export class Fragile extends Entity {
        static module = import.meta.url;
        tell() { void this.ctx.peer('fragile').get('b').cast.die(); return 'told'; }
        die() { process.kill(process.pid, 'SIGKILL'); }
        wake() {}
      }`,
    );
    const { Fragile } = await import(module);
    const options = { name: 'fragile', runIn: 'process', restart: 'temporary' };
    const keys = await stage.start(Fragile, { ...options, store: stage.path('state.db') });
    await keys.get('b').call.wake();
    expect(await keys.get('a').call.tell()).to.equal('told');
  });

  it('shows in an inspection, and has a signal that aborts when its host ends', async () => {
    const logs = await open();
    const began = new Promise((resolve) => {
      onTake = (_, { ctx: { request } }) => (
        resolve(request.signal),
        once(request.signal, 'abort')
      );
    });
    await logs.get('a').call.tell('b', [0]);
    const signal = await began;
    const [{ running }] = await logs.inspect();
    expect(running.map(({ name }) => name)).to.eql(['take']);
    expect(running[0].elapsed).to.be.within(0, 30_000);
    await logs.kill();
    await eventually(() => signal.aborted);
    expect(signal.reason.code).to.equal('ERR_IPCM_PEER_GONE');
  });

  const SENDERS = {
    'from a key': (logs) => logs.get('a').call.tell('b', range(3)),
    'from a key, over the bus': (logs) => logs.get('a').call.tell('b', range(3), range(3)),
    'from outside': (logs) => Promise.all(range(3).map((value) => logs.get('b').cast.take(value))),
  };
  for (const [whence, send] of Object.entries(SENDERS)) {
    it(`stays stored and in order if a stop fails its call, ${whence}`, async () => {
      bus = await stage.bus({ protocol: 'sqlite', route: stage.path('bus.db') });
      let logs = await open();
      const began = new Promise((resolve) => {
        onTake = async (value, { ctx }) => {
          if (value === 0) resolve();
          while (value === 0) await ctx.peer('logs').get('c').call.read();
        };
      });
      await send(logs);
      await began;
      await logs.stop();
      expect(await rows('dead')).to.eql([]);
      onTake = () => {};
      logs = await open();
      await eventually(async () => (await logs.get('b').call.read()).length === 3);
      expect(await logs.get('b').call.read()).to.eql(range(3));
    });
  }

  describe('that calls another key, on a durable bus', () => {
    let logs, runs;
    const read = () => logs.get('b').call.read();
    const callOther = (ctx) => ctx.peer('logs').get('c').call.read();
    const endsWith = async (values) => {
      await eventually(async () => (await read()).length === values.length);
      expect(await read()).to.eql(values);
      expect(await rows('dead')).to.eql([]);
    };
    beforeEach(async () => {
      bus = await stage.bus({ protocol: 'sqlite', route: stage.path('bus.db') });
      runs = 0;
      onTake = async (value, { ctx }) => {
        if (value === 0) runs++;
        while (value === 0) await callOther(ctx);
      };
      logs = await open();
    });

    const ORIGINS = { ...SENDERS, 'as a timer': (logs) => logs.get('b').call.arm(0) };
    for (const [whence, send] of Object.entries(ORIGINS)) {
      it(`is no dead letter after many stops, ${whence}`, async () => {
        await send(logs);
        for (const stops of range(4)) {
          await eventually(() => runs > stops);
          await logs.stop();
          if (stops === 3) onTake = () => {};
          logs = await open();
        }
        await endsWith(range(whence in SENDERS ? 3 : 1));
      });
    }

    it('fires once as a timer, however long the stop takes', async () => {
      await logs.get('b').call.arm(0);
      await eventually(() => runs === 1);
      const before = onTake;
      const began = new Promise((resolve) => {
        onTake = (value, key) => (value === 0 ? before(value, key) : (resolve(), sleep(1000)));
      });
      const call = logs.get('z').call.take(1);
      await began;
      await Promise.all([call, logs.stop()]);
      expect(runs).to.equal(1);
    });

    it("is not passed in a stop by its sender's call or stream", async () => {
      await logs.get('b').cast.take(0);
      await eventually(() => runs === 1);
      const behind = [logs.get('b').call.take(1), logs.get('b').stream.each().next()].map((each) =>
        each.catch(({ code }) => code),
      );
      await logs.get('z').call.read();
      await logs.stop();
      expect(await Promise.all(behind)).to.eql(Array(2).fill('ERR_IPCM_STOPPING'));
      onTake = () => {};
      logs = await open();
      await endsWith([0]);
    });

    it('holds up no key when it comes again after a kill', async () => {
      await SENDERS['from outside'](logs);
      await eventually(() => runs === 1);
      await logs.kill();
      onTake = (_, { ctx }) => callOther(ctx);
      logs = await open();
      await endsWith(range(3));
    });
  });

  describe('that is running as a second host joins', () => {
    let logs, stays, moves;
    const join = (host) => open(host, { group: true });
    const where = (key) => logs.get(key).call.where();

    beforeEach(async () => {
      await join('first');
      const second = await join('second');
      logs = await attach(bus, 'logs');
      stage.after(() => logs.close());
      const keys = range(40).map(String);
      const places = await Promise.all(keys.map(where));
      [stays, moves] = ['first', 'second'].map((host) => keys[places.indexOf(host)]);
      await second.stop();
    });

    /** Sends three casts, and holds the second on the first host. Gives what lets it go on. */
    async function holdSecondCast(from, to) {
      await where(to);
      const held = new Promise((resolve) => {
        onTake = (value, { host }) => value === 1 && host === 'first' && new Promise(resolve);
      });
      await logs.get(from).call.tell(to, range(3));
      return held;
    }

    it('has its effect once, though the new host of its sender sends it again', async () => {
      const goOn = await holdSecondCast(moves, stays);
      await join('second');
      await eventually(async () => (await where(moves)) === 'second');
      goOn();
      await allDelivered();
      expect(await logs.get(stays).call.read()).to.eql(range(3));
    });

    it('has its effect once, though its commit ends after its sender has been given up', async () => {
      await Promise.all([stays, moves].map(where));
      let commit;
      const held = new Promise((resolve) => {
        commitHooks.add(({ put }) => {
          if (put.some(({ kind }) => kind === 'cast'))
            return new Promise((goOn) => ((commit = goOn), resolve()));
        });
      });
      const told = logs.get(moves).call.tell(stays, [0]);
      await held;
      const takes = [];
      // It ends after the release of its sender, and before the new host can have sent it.
      onTake = () => takes.push(0) === 1 && sleep(500);
      const dropped = logs
        .get(moves)
        .call.hang()
        .catch(() => {});
      await join('second');
      await dropped;
      commit();
      await told;
      await eventually(async () => (await where(moves)) === 'second');
      await allDelivered();
      expect(await logs.get(stays).call.read()).to.eql([0]);
    });

    it('follows its receiver, though its handler never ends', async () => {
      await holdSecondCast(stays, moves);
      await join('second');
      await allDelivered();
      expect(await logs.get(moves).call.read()).to.eql(range(3));
    });
  });
});
