import { endWithProgram } from '../platform/application.ts';
import { real } from '../platform/clock.ts';
import type { Dependant, Parent } from '../service/offspring.ts';
import type { Home } from './home.ts';

/** Ties something that was started to its parent service, or else to its buses and the program. */
export function belong(
  dependant: Dependant,
  parent: Parent | undefined,
  homes: Home[],
  until: Promise<unknown>,
): void {
  const sites = new Set(homes.flatMap((home) => home.givenSite ?? []));
  const undo = parent
    ? [parent.offspring.add(dependant)]
    : [endWithProgram(dependant), ...[...sites].map((site) => site.enrol(dependant))];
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
