import { pause, real } from './clock.ts';
import { pidIsRunning, signalIfThere } from './identity.ts';
import { addLeftover, dropLeftover } from './reaper.ts';

const KILL_PATIENCE_MS = 2000;

/**
 * Each process that we launch leads a group, so that one signal reaches all that it has started, and
 * Ctrl-C in a terminal reaches only the application. Windows has job objects for the first.
 */
export const OWN_GROUP = process.platform !== 'win32';

export function signalGroup(leader: number, signal: NodeJS.Signals): void {
  signalIfThere(OWN_GROUP ? -leader : leader, signal);
}

/** Has the group killed if this program dies. Gives the function that undoes this. */
export function guardGroup(leader: number): () => Promise<void> {
  addLeftover(`g${leader}`);
  return () => dropLeftover(`g${leader}`);
}

// They are not our children, so no event tells of their end.
async function leadersGone(leaders: number[], limit: number): Promise<void> {
  const deadline = real.now() + limit;
  while (leaders.some(pidIsRunning) && real.now() < deadline) await pause(5);
}

/** Ends groups whose parent has died, after `grace` milliseconds for an orderly end. */
export async function endGroups(leaders: number[], grace: number): Promise<void> {
  if (grace > 0) for (const leader of leaders) signalGroup(leader, 'SIGTERM');
  await leadersGone(leaders, grace);
  for (const leader of leaders) signalGroup(leader, 'SIGKILL');
  await leadersGone(leaders, KILL_PATIENCE_MS);
}
