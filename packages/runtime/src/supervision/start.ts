import { IpcmError } from '@ipcm/protocol-base';
import type { Handle } from '../calls/handle.ts';
import type { Ending } from '../lifecycle/ending.ts';
import { refuseSecondRun } from '../placement/loading.ts';
import { holding } from '../platform/keep-alive.ts';
import { badOption, isObject } from '../platform/options.ts';
import { errorOf, STOPPING } from '../bus/refusal.ts';
import { interruptedBy } from '../platform/application.ts';
import type { Parent, Starter } from '../service/starter-types.ts';
import type { RestartLimits } from '../service/settings.ts';
import { type ServiceConfig, configOf, busRules } from './service-config.ts';
import { Deployment } from './deployment.ts';
import { accessBus } from './bus-access.ts';
import { Supervision } from './supervision.ts';
import { tieToStarter, escalate } from './top-level.ts';

export function refuseOwnBus(where: string, options: unknown): void {
  const option =
    isObject(options) && Object.keys(busRules).find((key) => options[key] !== undefined);
  if (option)
    throw badOption(
      `${where} has no option '${option}': what a service starts is on that service's bus.`,
    );
}

/** Whether a service may take its name at once, though its parent stands by. */
async function isNameFree({ name, isNamed }: ServiceConfig, parent?: Parent): Promise<boolean> {
  if (!isNamed) return true;
  // Until then, the instance before may be about to start the same service.
  if (parent?.dependants.reloadStage !== 'prepared') return false;
  return parent.endpoint.isVacant(name);
}

export async function deploy(
  config: ServiceConfig,
  starter: Starter,
  parent: Parent | undefined,
  limits: RestartLimits,
): Promise<Deployment> {
  if (!parent) refuseSecondRun(config.location);
  const access = await accessBus(config.bus, parent);
  try {
    const isFree = await isNameFree(config, parent);
    if (parent ? parent.dependants.closed : interruptedBy())
      throw errorOf(`The start of ${config.instance.label}`, {
        ...STOPPING,
        why: 'its starter is stopping',
      });
    return new Deployment(config, access, starter, limits, isFree);
  } catch (error) {
    await access.release();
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
  const config = configOf(parent ? 'ctx.start' : 'start', service, options);
  const deployment = await holding(deploy(config, starter, parent, {}));
  const supervision = new Supervision(deployment.replicas, config.limits);
  const dependant = {
    end: (ending: Ending) => deployment.endWithStarter(ending),
    prepare: () =>
      supervision.started.then(
        () => deployment.prepare(),
        () => deployment.finished.then(() => []),
      ),
    // A detached service goes on.
    forewarn: () => void (config.instance.detached || supervision.forewarn()),
    promote: () => deployment.promote(),
  };
  tieToStarter(dependant, parent, [deployment.access], deployment.finished);
  try {
    await supervision.started;
    if (deployment.dismissed) {
      throw new IpcmError(
        'ERR_IPCM_START_FAILED',
        `Cannot start ${config.instance.label}: it was stopped before it was ready.`,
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
