import { is, ok } from '../../harness/tools/assertions.ts';
import { codeOf } from '../rejection.ts';
import { Stage } from '../stage.ts';
import type { Trial } from '../trial.ts';

export async function test_nested_services(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [[client], outer] = await Promise.all([
    stage.connect('client'),
    stage.start('Outer', { args: [stage.runIn] }),
  ]);
  is(
    await outer.request('hello'),
    { forwarded: { echo: 'hello' } },
    'The reply comes back over both hops',
  );
  ok(await client.peerActive('inner'), 'The inner service is on the same bus');
  await outer.stop();
  is(await client.peerActive('inner'), false, 'It ends with the outer one');
}

export async function test_exec_service(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const exec = { env: { ...process.env, IPCM_TESTKIT_MARK: 'from exec' } };
  if (stage.runIn === 'inline') {
    is(
      await codeOf(() => stage.start('Echo', { exec })),
      'ERR_IPCM_UNSUPPORTED',
      'An inline service refuses exec',
    );
    is(
      await (await stage.start('Echo')).request(1),
      { echo: 1 },
      'It starts from { module, export }',
    );
    return;
  }
  const { mark, pid, threadId } = await (await stage.start('Echo', { exec })).call.facts();
  ok(pid !== process.pid || threadId !== 0, 'A service starts elsewhere from { module, export }');
  is(mark, 'from exec', 'It runs with the exec settings');
  ok(!(Symbol.for('ipcm.testkit.services') in globalThis), 'The caller has not loaded its code');
}

export async function test_workers(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const owner = await stage.start('WorkerOwner');
  const { listed, sum, endless } = await owner.call.startWorkers();
  is(listed, ['endless', 'short'], 'Both workers are listed');
  is(sum, 5, 'The short one gives its result');
  await trial.until(
    'Only the endless one stays listed',
    async () => String(await owner.call.list()) === 'endless',
  );
  is(stage.ipcm.pidIsRunning(endless!), 1, 'It runs');
  await owner.stop();
  is(stage.ipcm.pidIsRunning(endless!), 0, 'Shutdown ends it');
}

export async function test_child_pid(trial: Trial): Promise<void> {
  const stage = (await Stage.open(trial)).needs('processes');
  const outer = await stage.start('Outer', { args: ['process'] });
  ok(outer.childPid && outer.childPid !== process.pid, 'A service that we launched has a childPid');
  is(outer.childPid, outer.servicePid, 'It is the service’s own');
  const inner = await outer.call.innerPids();
  is(inner.childPid, inner.pid, 'So is that of a nested service, to its parent');

  await using attached = await stage.ipcm.attach(stage.bus, 'inner');
  is(
    [attached.childPid, attached.servicePid],
    [undefined, inner.pid],
    'An attached handle has only a servicePid',
  );
}

export async function test_child_pid_under_wrapper(trial: Trial): Promise<void> {
  if (process.platform === 'win32') trial.skip('needs a POSIX shell');
  const stage = (await Stage.open(trial)).needs('processes');
  // The second command keeps the shell from replacing itself with the first.
  const echo = await stage.start('Echo', {
    exec: { wrapper: ['sh', '-c', '"$@"; exit $?', 'sh'] },
  });
  const { pid, ppid } = await echo.call.facts();
  is(
    [echo.childPid, echo.servicePid],
    [ppid, pid],
    'childPid is the wrapper’s, and servicePid the service’s',
  );
}

export async function test_killed_peer(trial: Trial): Promise<void> {
  const stage = (await Stage.open(trial)).needs('threads');
  // Unlike the victim's starter, another service learns of its death only from the protocol.
  const [[witness], victim, caller] = await Promise.all([
    stage.connect('witness'),
    stage.start('Echo'),
    stage.start('Echo', { runIn: 'inline', timeout: 0 }),
  ]);
  const call = caller.call.callHanging(victim.name, 'witness');
  await stage.receive(witness, 1);
  await victim.kill();
  const rule = 'Inbox.peersChanged: the death of a holder is reported, and open calls reject';
  is(await trial.within(rule, call), 'ERR_IPCM_PEER_GONE', rule);
  await trial.until(
    'Link.peers: a dead holder is not active',
    async () => !(await witness.peerActive(victim.name)),
  );
}
