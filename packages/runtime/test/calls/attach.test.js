import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import unixSocket from '@ipcm/protocol-unix-socket';
import { attach } from '@ipcm/runtime';
import { expect } from 'chai';
import { Probe } from '#fixtures/probe';
import { expectCode } from '#support/outcomes';
import { inEach, ISOLATED, PLACEMENTS, useStage } from '#support/stage';

inEach(PLACEMENTS, 'attach', (stage) => {
  let bus;
  beforeEach(async () => (bus = await stage.bus()));

  it('reaches a service that runs, and leaves it running when it closes', async () => {
    const owner = await stage.start(Probe, { bus, name: 'p' });
    const handle = await attach(bus.info, 'p');
    expect([
      await handle.ready(),
      await handle.call.echo(1),
      handle.childPid,
      handle.servicePid,
    ]).to.eql([true, 1, undefined, owner.servicePid]);
    await handle.close();
    await expectCode(handle.call.echo(1), 'CLOSED');
    expect([await handle.ready(), await owner.call.echo(2)]).to.eql([false, 2]);
  });

  it('refuses a name that is not there, unless told to wait for it', async () => {
    await expectCode(attach(bus, 'p'), 'NO_SUCH_PEER', /Attaching to p/);
    const [handle] = await Promise.all([
      attach(bus, 'p', { startTimeout: 0 }),
      stage.start(Probe, { bus, name: 'p' }),
    ]);
    expect(await handle.call.echo(1)).to.equal(1);
  });

  it('is not ready during on_start, and holds calls until it is', async () => {
    const starting = stage.start(Probe, {
      bus,
      name: 'p',
      args: [stage.journal, { startGate: stage.path('gate') }],
    });
    await stage.line('start');
    const handle = await attach(bus, 'p');
    const call = handle.call.echo('early');
    expect([await handle.ready(), await handle.ready(10)]).to.eql([false, false]);
    stage.write('gate', '');
    expect([await handle.ready(30_000), await call]).to.eql([true, 'early']);
    await starting;
  });

  for (const [verb, reason] of [
    ['stop', 'stopped'],
    ['kill', 'killed'],
  ]) {
    it(`can ${verb} the service, which is then not restarted`, async () => {
      const owner = await stage.start(Probe, { bus, name: 'p', restart: 'permanent' });
      const handle = await attach(bus, 'p');
      await handle[verb]();
      expect([(await handle.exited).reason, (await owner.exited).reason]).to.eql([reason, reason]);
      await expectCode(handle.call.echo(1), 'PEER_GONE');
    });
  }

  it('drops a reply that was meant for an earlier holder of the name', async () => {
    const server = await stage.start(Probe, {
      bus,
      name: 'server',
      args: [stage.journal],
      concurrency: 2,
    });
    const ask = async (gate) => {
      const caller = await stage.start(Probe, { bus, name: 'caller' });
      return [
        caller,
        caller.call.relay('server', 'gated', [stage.path(gate), gate]).catch(() => 'gone'),
      ];
    };
    const [first] = await ask('old');
    await stage.line('waiting');
    await first.kill();
    const [, answer] = await ask('new');
    while (stage.lines().filter((line) => line === 'waiting').length < 2) await server.inspect();
    stage.write('old', '');
    await stage.line('passed');
    await server.call.echo();
    stage.write('new', '');
    expect(await answer).to.equal('new');
  });
});

describe('attach on a protocol that is late to report a departure', () => {
  const stage = useStage();

  it('sees the new instance as soon as a reload has resolved', async () => {
    const late = {
      ...unixSocket,
      async connect(...claim) {
        const link = await unixSocket.connect(...claim);
        const catchUp = link.catchUp.bind(link);
        return Object.assign(link, { catchUp: () => sleep(200).then(catchUp) });
      },
    };
    const route = stage.path('bus');
    const owner = await stage.start(Probe, { route });
    const bus = await stage.bus({ protocol: late, route });
    const [asker, onlooker] = [await attach(bus, owner.name), await attach(bus, owner.name)];
    await asker.reload();
    expect(asker.servicePid).to.equal(owner.servicePid);
    await owner.reload();
    expect((await onlooker.inspect()).map(({ pid }) => pid)).to.eql([owner.servicePid]);
  });
});

describe('attach on a protocol that can lose a frame', () => {
  const stage = useStage();

  it('greets again when its greeting was lost', async () => {
    let greetings = 0;
    const isLost = (frame) => Buffer.from(frame).includes('"hello"') && ++greetings === 1;
    const forgetful = {
      ...unixSocket,
      async connect(...claim) {
        const link = await unixSocket.connect(...claim);
        const send = link.send.bind(link);
        return Object.assign(link, {
          send: (to, frame) => (isLost(frame) ? undefined : send(to, frame)),
        });
      },
    };
    const route = stage.path('bus');
    const owner = await stage.start(Probe, { route });
    const handle = await attach(await stage.bus({ protocol: forgetful, route }), owner.name);
    expect(await handle.call.echo('heard')).to.equal('heard');
    expect(greetings).to.be.above(1);
  });
});

inEach(ISOLATED, 'attach across restarts', (stage) => {
  it('follows restarts and can ask for a reload', async () => {
    const owner = await stage.start(Probe, { restart: 'transient' });
    const handle = await attach(owner.info, owner.name);
    const restarted = once(handle, 'restart');
    await expectCode(handle.call.exit(1), 'PEER_GONE');
    await handle.call.record('before the reload');
    expect((await restarted)[0]).to.include({ reason: 'crashed', restarts: 1 });
    await handle.reload();
    expect(await handle.call.recorded()).to.eql([]);
  });
});
