import { once } from 'node:events';
import { attach, callback } from '@ipcm/runtime';
import { expect } from 'chai';
import { Room } from '#fixtures/room';
import { freeze } from '#support/freeze';
import { eventually, expectCode, range, rejectionOf } from '#support/outcomes';
import { runProgram } from '#support/program';
import { inEach, PLACEMENTS, useStage } from '#support/stage';

async function take(subscription, count = Infinity, values = []) {
  for (let step; values.length < count && !(step = await subscription.next()).done;)
    values.push(step.value);
  return values;
}

inEach(PLACEMENTS, 'events', (stage) => {
  it('reach their subscribers in order, from then on, until the service stops', async () => {
    const room = await stage.start(Room);
    await room.call.say('before');
    const attached = await attach(room.info, room.name);
    const [first, second, left] = await Promise.all([
      room.subscribe('said'),
      attached.subscribe('said'),
      room.subscribe('left'),
    ]);
    const values = [new Date(0), Buffer.from('a'), undefined];
    await room.call.say(...values);
    await room.call.count(3000);
    await room.stop();
    for (const each of [first, second])
      expect(await take(each)).to.eql([...values, ...range(3000)]);
    expect(await take(left)).to.eql([undefined]);
    await expectCode(room.subscribe('said'), 'PEER_GONE');
    await attached.close();
  });

  it('pass a mailbox that is held, and end by a signal or by disposal', async () => {
    const room = await stage.start(Room);
    const controller = new AbortController();
    const { signal } = controller;
    const busy = rejectionOf(room.with({ signal }).call.sayUntilAborted());
    const [aborted, disposed] = [
      await room.subscribe('said', { signal }),
      await room.subscribe('said'),
    ];
    expect(await take(aborted, 2)).to.eql(['busy', 'busy']);
    await disposed[Symbol.asyncDispose]();
    expect(await take(disposed)).to.eql([]);
    controller.abort('enough');
    expect(await rejectionOf(aborted.next())).to.equal('enough');
    expect(await rejectionOf(room.subscribe('said', { signal }))).to.equal(await busy);
  });

  it('outlive restarts, however briefly each instance lives', async () => {
    const room = await stage.start(Room, { restart: 'permanent', backoff: { min: 1, max: 1 } });
    const attached = await attach(room.info, room.name);
    const said = await attached.subscribe('said');
    for (const n of range(2)) {
      await room.call.say(n);
      await Promise.all([once(room, 'restart'), room.call.end()]);
    }
    await room.stop();
    expect(await take(said)).to.eql(range(2));
    await attached.close();
  });
});

describe('events', () => {
  const stage = useStage();

  for (const protocol of ['unix-socket', 'sqlite']) {
    it(`reach the starter once each, as items and callbacks do, when the service exits (${protocol})`, async () => {
      const bus = await stage.bus({ protocol });
      const room = await stage.start(Room, { bus, restart: 'permanent', backoff: { min: 1 } });
      const said = await room.subscribe('said');
      const [runs, items] = [[], []];
      const progress = callback((n) => runs.push(n));
      await expectCode(take(room.stream.sayAndExit(0, progress), Infinity, items), 'PEER_GONE');
      await expectCode(take(room.stream.sayAndExit(500, progress), Infinity, items), 'PEER_GONE');
      await room.call.say(['after']);
      expect((await take(said, 501)).map(([n]) => n)).to.eql([...range(500), 'after']);
      expect({ runs, items }).to.eql({ runs: [0, 0], items: [0, 0] });
    });

    it(`reach a subscriber that was frozen through crashes and reloads (${protocol})`, async () => {
      const route = protocol === 'sqlite' ? stage.path('bus.db') : undefined;
      const bus = await stage.bus({ protocol, route });
      const room = await stage.start(Room, {
        bus,
        name: 'room',
        restart: 'permanent',
        backoff: { min: 1, max: 1 },
      });
      const reader = runProgram(
        stage,
        `const room = await attach(${JSON.stringify(bus.info)}, 'room');
        const said = await room.subscribe('said');
        console.log('subscribed');
        for await (const value of said) console.log(value);`,
      );
      await reader.printed(/subscribed/);
      await freeze(reader.pid, route);
      for (const n of range(2)) {
        const pid = await room.call.say(n);
        // The event has left once a later reply has.
        await room.call.say();
        process.kill(pid, 'SIGKILL');
        await once(room, 'restart');
      }
      await room.call.say(2);
      for (const n of [3, 4]) {
        await room.reload();
        await room.call.say(n);
      }
      await room.stop();
      process.kill(reader.pid, 'SIGCONT');
      expect(await reader.ended).to.include({ code: 0, stdout: 'subscribed\n0\n1\n2\n3\n4\n' });
    });
  }

  it('come from all replicas, from their successors, and from a member that joins', async () => {
    const bus = await stage.bus();
    const options = { bus, name: 'room', group: true, runIn: 'thread' };
    const room = await stage.start(Room, { ...options, replicas: 2 });
    const [said, started] = [await room.subscribe('said'), await room.subscribe('started')];
    await room.all.say('a');
    await room.reload();
    await room.all.say('b');
    await stage.start(Room, options);
    await room.all.say('c');
    expect((await take(said, 7)).sort().join('')).to.equal('aabbccc');
    expect(await take(started, 3)).to.have.length(3);
  });

  it('give a slow subscriber what fits the limit and then an error, and the others all', async () => {
    const room = await stage.start(Room);
    const [slow, quick] = [await room.subscribe('said'), await room.subscribe('said')];
    for (let round = 0; round < 10; round++) {
      await room.call.count(8, 2 ** 20);
      expect((await take(quick, 8)).map(([n]) => n)).to.eql(range(8));
    }
    const values = [];
    await expectCode(take(slow, Infinity, values), 'MAILBOX_FULL', /250000 events or 64 MiB/);
    expect(values.map(([n]) => n)).to.eql(range(64).map((n) => n % 8));
  });

  it('leave room for a call to a subscriber that has a burst of them to read', async () => {
    const [room, listener] = await Promise.all([stage.start(Room), stage.start(Room)]);
    await listener.call.listen(room.name);
    await room.call.countAndCall(130_000, listener.name);
  });

  it('end with an error when the service dies for good, and quietly when the handle closes', async () => {
    const room = await stage.start(Room);
    const attached = await attach(room.info, room.name);
    const [said, closed] = [await room.subscribe('said'), await attached.subscribe('said')];
    await attached.close();
    expect(await take(closed)).to.eql([]);
    await room.call.say('last');
    await expectCode(room.call.crash(), 'PEER_GONE');
    const values = [];
    await expectCode(take(said, Infinity, values), 'PEER_GONE', /'said' of Room/);
    expect(values).to.eql(['last']);
  });

  it('reach a service, and refuse bad input', async () => {
    const options = { runIn: 'inline', exposeErrorDetails: true };
    const [room, listener] = [await stage.start(Room, options), await stage.start(Room, options)];
    await listener.call.listen(room.name);
    await room.call.say('hello');
    await eventually(async () => (await listener.call.seen())[0] === 'hello');
    await expectCode(listener.call.listen('nobody'), 'NO_SUCH_PEER');
    await expectCode(room.call.sayFunction(), 'UNSERIALIZABLE', /event\.save is a function/);
    await expectCode(room.subscribe(''), 'BAD_OPTION');
    await expectCode(room.subscribe('said', { signl: 1 }), 'BAD_OPTION', /'signal'/);
    await listener.stop();
    expect(await listener.exited).to.include({ reason: 'stopped' });
  });
});
