import { spawn } from 'node:child_process';
import type { Handle } from '@ipcm/runtime';
import { is, ok } from '../../harness/tools/assertions.ts';
import type { Journal } from '../journal.ts';
import type { Hooked } from '../services/hosting.ts';
import { Stage, type StartOptions } from '../stage.ts';
import type { Trial } from '../trial.ts';

async function startHooked(
  stage: Stage,
  options: StartOptions = {},
): Promise<[Handle<Hooked>, Journal]> {
  const journal = stage.journal();
  return [await stage.start('Hooked', { args: [journal.path], interval: 10, ...options }), journal];
}

function needsSignals(trial: Trial): void {
  if (process.platform === 'win32') trial.skip('Windows has no such signals');
}

export async function test_service_callbacks(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const [service, journal] = await startHooked(stage);
  await trial.until('on_interval runs', () => journal.has('on_interval'));
  const [guest] = await stage.connect('guest');
  await trial.until('Inbox.peersChanged: on_peer_delta hears of a name that joins', () =>
    journal.has('joined guest'),
  );
  await guest.disconnect();
  await trial.until('Inbox.peersChanged: on_peer_delta hears of a name that leaves', () =>
    journal.has('left guest'),
  );

  ok(!journal.has('on_cleanup'), 'The service runs while should_end is false');
  await service.call.finish();
  await trial.within('should_end ends the service', service.exited);
  is(journal.entries.filter((entry) => entry === 'on_cleanup').length, 1, 'on_cleanup runs once');
}

export async function test_service_signal_handling(trial: Trial): Promise<void> {
  needsSignals(trial);
  const [service, journal] = await startHooked(await Stage.open(trial), { signals: ['SIGUSR1'] });
  process.kill(service.servicePid!, 'SIGUSR1');
  await trial.until('A real SIGUSR1 reaches on_sig', () => journal.has('on_sig SIGUSR1'));
  ok(await service.ready(), 'The service goes on');
}

export async function test_spawn_terminate_with_signal(trial: Trial): Promise<void> {
  needsSignals(trial);
  const stage = await Stage.open(trial, { signal: 'SIGUSR2' });
  const [service, journal] = await startHooked(stage, { signals: ['SIGUSR2'] });
  await stage.bus.terminate();
  await trial.within('terminate() ends the service', service.exited);
  is(
    journal.entries.filter((entry) => /^on_(sig|cleanup)/.test(entry)),
    ['on_sig SIGUSR2', 'on_cleanup'],
    'The bus’s signal reaches on_sig, before the end',
  );
}

export async function test_watch_pids(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const watched = spawn(process.execPath, ['-e', 'process.stdin.resume()']);
  trial.defer(() => watched.kill());
  const [service, journal] = await startHooked(stage, { watchPids: [watched.pid!], cycle: 20 });
  ok(await service.ready(), 'The service runs while the watched process does');
  watched.kill();
  await trial.within('The service ends after the watched process', service.exited);
  ok(journal.has('on_cleanup'), 'It cleans up');
}

export async function test_on_pid(trial: Trial): Promise<void> {
  const [service, journal] = await startHooked(await Stage.open(trial));
  const pid = await service.call.runChild(7);
  await trial.until('on_pid hears of a child’s end, with its exit code', () =>
    journal.has(`on_pid ${pid} 7`),
  );
}

export async function test_post_fork(trial: Trial): Promise<void> {
  const [service, journal] = await startHooked(await Stage.open(trial));
  is(
    journal.entries.slice(0, 2),
    [`post_fork ${service.servicePid}`, 'on_start'],
    'post_fork runs first, where the service runs',
  );
}
