import type { Dependant } from '../lifecycle/dependants.ts';
import { stopped } from '../lifecycle/ending.ts';
import { endWithProgram } from '../platform/application.ts';
import { real } from '../platform/clock.ts';
import type { Parent } from '../service/starter-types.ts';
import type { BusAccess } from './bus-access.ts';

/** Ties something that was started to its parent service, or else to its buses and the program. */
export function tieToStarter(
  dependant: Dependant,
  parent: Parent | undefined,
  accesses: BusAccess[],
  until: Promise<unknown>,
): void {
  const buses = new Set(accesses.flatMap((access) => access.givenBus ?? []));
  const stoppable = { stop: () => dependant.end(stopped()), forewarn: dependant.forewarn };
  const undo = parent
    ? [parent.dependants.add(dependant)]
    : [endWithProgram(stoppable), ...[...buses].map((bus) => bus.enrol(stoppable))];
  void until.then(() => undo.forEach((leave) => leave()));
}

/** A supervisor at the top has given up. Unless somebody looks, that fails whatever started it. */
export function escalate(
  error: unknown,
  parent: Parent | undefined,
  isObserved: () => boolean,
): void {
  real.setImmediate(() => {
    if (isObserved()) return;
    if (!parent) throw error;
    parent.crash(error);
  });
}
