import { setTimeout as pause } from 'node:timers/promises';
import { is, ok } from '../../harness/tools/assertions.ts';
import { range } from '../range.ts';
import { codeOf, rejectionOf } from '../rejection.ts';
import { Stage } from '../stage.ts';
import type { Trial } from '../trial.ts';

export async function test_replicas(trial: Trial): Promise<void> {
  const echo = await (await Stage.open(trial)).start('Echo', { replicas: 2 });
  const instances = (await echo.all.facts()).map(({ instance }) => instance);
  is(new Set(instances).size, 2, 'all reaches each replica behind one name');
  const keyed = await Promise.all(range(0, 10).map(() => echo.with({ key: 'a' }).call.facts()));
  is(new Set(keyed.map(({ instance }) => instance)).size, 1, 'A key always picks the same replica');
}

export async function test_restart(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const echo = await stage.start('Echo', { name: 'echo', restart: 'permanent' });
  const before = await echo.call.facts();
  const restarted = new Promise((resolve) => echo.once('restart', resolve));
  if (stage.runIn === 'process') process.kill(before.pid, 'SIGKILL');
  else await echo.call.replyAndEnd(0);
  await trial.within('Protocol.connect: the address of a dead holder can be taken', restarted);
  ok(
    (await echo.call.facts()).instance !== before.instance,
    'The same handle reaches the new instance',
  );
}

export async function test_reload(trial: Trial): Promise<void> {
  const stage = await Stage.open(trial);
  const echo = await stage.start('Echo');
  if (stage.runIn === 'inline') {
    is(
      await codeOf(() => echo.reload()),
      'ERR_IPCM_UNSUPPORTED',
      'An inline service refuses to reload',
    );
    return;
  }
  const before = await echo.call.facts();
  let reloading = true;
  const keepCalling = async (): Promise<void> => {
    while (reloading) await Promise.all([echo.call.facts(), pause(5)]);
  };
  const [error] = await Promise.all([
    rejectionOf(keepCalling),
    echo.reload().finally(() => (reloading = false)),
  ]);
  is(error, undefined, 'No call fails during a reload');
  ok((await echo.call.facts()).instance !== before.instance, 'A new instance answers afterwards');
}
