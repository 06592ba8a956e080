import { IpcmError } from '@ipcm/protocol-base';
import { mainArguments } from '../../platform/entry-points.ts';
import { childEnv, childExecArgv } from '../../platform/node-flags.ts';
import { lastDirectory, nearestDirectory } from '../../platform/working-directory.ts';
import type { BusContext, JoinDetails } from '../bus-context.ts';

export interface KeeperOrders {
  readonly pass: JoinDetails;
  readonly folder: string | undefined;
  readonly madeUp: boolean;
  readonly signal: NodeJS.Signals | undefined;
}

/** Starts the process that owns a bus after `cleave`, and gives its pid once it has joined. */
export async function startKeeper(
  bus: BusContext,
  orders: Omit<KeeperOrders, 'pass'>,
): Promise<number> {
  bus.checkReach('process');
  const cwd = nearestDirectory(lastDirectory());
  const keeper = process
    .getBuiltinModule('node:child_process')
    .spawn(process.execPath, [...childExecArgv(cwd), ...mainArguments('keeper')], {
      cwd,
      env: childEnv(cwd),
      detached: true,
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
  keeper.send({ ...orders, pass: bus.joinDetails() } satisfies KeeperOrders);
  const failure = await new Promise<unknown>((resolve) => {
    keeper
      .once('message', resolve)
      .once('error', resolve)
      .once('exit', (code, signal) => resolve(`it ended with ${signal ?? code}`));
  });
  if (keeper.connected) keeper.disconnect();
  keeper.unref();
  if (failure)
    throw new IpcmError(
      'ERR_IPCM_START_FAILED',
      `The new owner of the bus did not start: ${failure}`,
    );
  return keeper.pid!;
}
