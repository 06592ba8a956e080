import type { ChildProcess, SpawnOptions } from 'node:child_process';
import type { Ending } from '../lifecycle/ending.ts';
import { clock, settlesWithin } from '../platform/clock.ts';
import type { Exit } from '../platform/exit.ts';
import { holding } from '../platform/keep-alive.ts';
import { guardGroup, OWN_GROUP, signalGroup } from '../platform/process-groups.ts';
import { log, printable } from '../platform/report.ts';
import type { Parent } from '../service/starter-types.ts';

/** `ctx.spawn`: any program, in a process group that ends with the service unless `detached`. */
export function spawnProgram(
  parent: Parent,
  command: string,
  args: readonly string[],
  options: SpawnOptions,
): ChildProcess {
  const child = process
    .getBuiltinModule('node:child_process')
    .spawn(command, args, { ...options, detached: OWN_GROUP || options.detached });
  child.on(
    'error',
    (error) =>
      child.listenerCount('error') === 1 && log(`Could not run ${printable(command)}:`, error),
  );
  const { pid } = child;
  if (pid === undefined) return child;
  const exited = new Promise<Exit>((resolve) => {
    child.once('exit', (code, signal) =>
      resolve({
        reason: signal ? 'killed' : code === 0 ? 'ended' : 'crashed',
        code,
        signal,
        error: undefined,
      }),
    );
  });
  void exited.then((exit) => parent.childEnded(pid, exit));
  if (options.detached) return child;

  const unguard = guardGroup(pid);
  const gone = exited.then(async () => {
    signalGroup(pid, 'SIGKILL');
    await unguard();
    leave();
  });
  const end = async ({ reason, deadline }: Ending): Promise<void> => {
    const patience = Math.min(parent.shutdownTimeout / 4, deadline - clock.now());
    if (reason !== 'killed') signalGroup(pid, 'SIGTERM');
    if (reason === 'killed' || !(await holding(settlesWithin(gone, patience))))
      signalGroup(pid, 'SIGKILL');
    await holding(gone);
  };
  const leave = parent.dependants.add({ end });
  return child;
}
