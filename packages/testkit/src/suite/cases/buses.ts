import { readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename } from 'node:path';
import { is, ok } from '../../harness/tools/assertions.ts';
import { newPlace } from '../links/store.ts';
import { codeOf } from '../rejection.ts';
import { Stage } from '../stage.ts';
import type { Trial } from '../trial.ts';

export async function test_two_buses(trial: Trial): Promise<void> {
  const { route } = newPlace(trial);
  const one = await Stage.open(trial, { route });
  const other = await Stage.open(trial, { route });
  const [[a, b], [x, twin]] = await Promise.all([one.connect('a', 'b'), other.connect('x', 'b')]);
  is(await a.peers(), ['b'], 'Place.bus: buses share no names');
  await x.broadcast('there');
  is(await other.contents(twin, 1), ['there'], 'A broadcast reaches its own bus');
  await other.bus.shutdown({ destroy: true });
  await a.send('b', 'here');
  is(
    await one.contents(b, 1),
    ['here'],
    'Place.bus: a bus hears nothing of another, and outlasts it',
  );
}

export async function test_unspawn_leaves_nothing(trial: Trial): Promise<void> {
  const name = trial.busName();
  const stage = await Stage.open(trial, { name });
  const [a, b] = await stage.connect('a', 'b');
  await a.send('b', 'unread');
  await (stage.bus.capabilities.suspend ? b.suspend() : b.disconnect(() => {}));
  const before = readdirSync(tmpdir()).filter(
    (file) => file.startsWith('ipcm-harness-') || file === basename(stage.journals),
  );
  await stage.bus.shutdown({ destroy: true });
  is(readdirSync(tmpdir()), before, 'Protocol.unspawn: no file is left behind');

  const [probe] = await (await Stage.open(trial, { name })).connect('probe');
  is(await probe.peers(), [], 'Protocol.unspawn: no address is left');
  is((await probe.allStats()).a, undefined, 'Protocol.unspawn: no note is left');
}

export async function test_cleave(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  if (stage.runIn !== 'process') {
    is(
      await codeOf(() => stage.bus.cleave()),
      'ERR_IPCM_UNSUPPORTED',
      'Capabilities.scope: a bus that cannot leave its process refuses to cleave',
    );
    return;
  }
  if (process.platform === 'win32')
    trial.skip('Windows has no signal that ends the owner in order');
  const { protocol, route, options } = trial;
  const name = route && trial.busName();
  // The owner does not remove a store at a route that the user named.
  if (name)
    trial.defer(async () => (await Stage.open(trial, { name })).bus.shutdown({ destroy: true }));

  const owner = await stage.start('BusOwner');
  const { info, pid } = await owner.call.cleave({
    protocol: protocol.module,
    route,
    name,
    options,
  });
  trial.defer(async () => {
    process.kill(pid, 'SIGTERM');
    await trial.until('The new owner ends on SIGTERM', () => stage.ipcm.pidIsRunning(pid) === 0);
  });
  ok(![process.pid, owner.servicePid].includes(pid), 'The new owner is another process');
  await owner.stop();
  is(stage.ipcm.pidIsRunning(pid), 1, 'It outlives the first owner');

  await using a = await stage.ipcm.connect(info, 'a', { route, options });
  await using b = await stage.ipcm.connect(info, 'b', { route, options });
  await a.send('b', 'hello');
  is(await stage.contents(b, 1), ['hello'], 'The bus works after its first owner has exited');
}
