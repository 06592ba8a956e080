import { IpcmError } from '@ipcm/protocol-base';
import type { Handle } from '../calls/handle.ts';
import { refuseSecondRun } from '../placement/loading.ts';
import { holding } from '../platform/keep-alive.ts';
import { badOption, isObject } from '../platform/options.ts';
import { errorOf, STOPPING } from '../bus/refusal.ts';
import { interruptedBy } from '../platform/application.ts';
import type { Parent, Starter } from '../service/offspring.ts';
import type { RestartLimits } from '../service/settings.ts';
import { type Blueprint, blueprintOf, busRules } from './blueprint.ts';
import { Deployment } from './deployment.ts';
import { homeOf } from './home.ts';
import { Supervision } from './supervision.ts';
import { belong, escalate } from './top-level.ts';

export function refuseOwnBus(where: string, options: unknown): void {
  const option =
    isObject(options) && Object.keys(busRules).find((key) => options[key] !== undefined);
  if (option)
    throw badOption(
      `${where} has no option '${option}': what a service starts is on that service's bus.`,
    );
}

export async function deploy(
  blueprint: Blueprint,
  starter: Starter,
  parent: Parent | undefined,
  limits: RestartLimits,
): Promise<Deployment> {
  if (!parent) refuseSecondRun(blueprint.location);
  const home = await homeOf(blueprint.bus, parent);
  try {
    if (parent ? parent.offspring.closed : interruptedBy())
      throw errorOf(`The start of ${blueprint.instance.label}`, {
        ...STOPPING,
        why: 'its starter is stopping',
      });
    return new Deployment(blueprint, home, starter, limits);
  } catch (error) {
    await home.release();
    throw error;
  }
}

export async function startService(
  starter: Starter,
  parent: Parent | undefined,
  service: unknown,
  options: unknown,
): Promise<Handle> {
  if (parent) refuseOwnBus('ctx.start', options);
  const blueprint = blueprintOf(parent ? 'ctx.start' : 'start', service, options);
  const deployment = await holding(deploy(blueprint, starter, parent, {}));
  const supervision = new Supervision(deployment.replicas, blueprint.limits);
  const dependant = {
    stop: () => deployment.leave(),
    kill: () => deployment.kill(),
    promote: () => deployment.promote(),
  };
  belong(dependant, parent, [deployment.home], deployment.finished);
  try {
    await supervision.started;
    if (deployment.dismissed) {
      throw new IpcmError(
        'ERR_IPCM_START_FAILED',
        `Cannot start ${blueprint.instance.label}: it was stopped before it was ready.`,
      );
    }
  } catch (error) {
    await deployment.finished;
    throw error;
  }
  void Promise.all([supervision.exited, deployment.finished]).then(([{ error }]) => {
    if (supervision.gaveUp) escalate(error, parent, () => deployment.isObserved);
  });
  return deployment.handle;
}
