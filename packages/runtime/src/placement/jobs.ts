import { IpcmError } from '@ipcm/protocol-base';
import type { BusContext } from '../bus/bus-context.ts';
import { real } from '../platform/clock.ts';
import { fileOf } from '../platform/modules.ts';
import { type Ending, ServiceHost } from '../service/host.ts';
import type { Starter } from '../service/starter-types.ts';
import type { ServiceClass } from '../service/service.ts';
import { memoryOf } from '../service/vitals.ts';
import { functionIn, loadAsChild } from './loading.ts';
import {
  freeze,
  freezeThrown,
  type Report,
  type ServiceJob,
  thaw,
  type WorkerJob,
} from './orders.ts';

const MEMORY_CHECK_MS = 100;
export const BEATS_PER_WATCHDOG = 4;

export interface JobEnvironment {
  readonly starter: Starter;
  report(report: Report): void;
  debug(text: string): void;
  onEnding?(ending: Ending): void;
}

/** A job that is under way, wherever that is. */
export interface RunningJob {
  readonly ended: Promise<Ending>;
  readonly host?: ServiceHost;
  end(ending: Ending): void;
  crash(error: unknown): void;
  promote?(): void;
}

function reportEnding(
  { report, onEnding }: JobEnvironment,
  { error, ...ending }: Ending,
  whileLoading?: string,
): void {
  report({
    type: 'ending',
    ending,
    error: ending.reason === 'crashed' ? freezeThrown(error) : undefined,
    whileLoading,
  });
  onEnding?.({ ...ending, error });
}

export function runService(
  job: ServiceJob,
  bus: BusContext,
  loadClass: () => Promise<ServiceClass>,
  environment: JobEnvironment,
): RunningJob {
  const { starter, debug, report } = environment;
  const { watchdog, maxMemory, runIn, restart } = job.plan.settings;
  let whileLoading: string | undefined;
  const host: ServiceHost = new ServiceHost(bus, job.plan, {
    starter,
    debug,
    onJoined() {
      report({ type: 'joined', peer: host.endpoint.peer });
      // Its owner is about to greet it, and the way back can be made meanwhile.
      host.endpoint.roster.expect(job.plan.facts.owner);
    },
    onEnding: (ending) => reportEnding(environment, ending, whileLoading),
  });
  const load = async (): Promise<[ServiceClass, unknown[]]> => {
    whileLoading = job.location.module ? fileOf(job.location.module) : undefined;
    const Class = await loadClass();
    whileLoading = undefined;
    // After the module, which may register the classes that the arguments hold.
    return [Class, thaw(job.args, bus.codec) as unknown[]];
  };
  const checkMemory = (): void => {
    const used = memoryOf(runIn);
    if (used <= maxMemory) return;
    const error = new IpcmError(
      'ERR_IPCM_CRASHED',
      `It uses ${used} bytes, and its maxMemory is ${maxMemory}.`,
    );
    host.end({ reason: 'crashed', error, final: restart === 'temporary' });
  };
  void host.start(load).then((peer) => {
    if (!peer) return;
    report({ type: 'started', pid: process.pid, peer });
    if (watchdog > 0)
      real.setInterval(() => report({ type: 'beat' }), watchdog / BEATS_PER_WATCHDOG).unref();
    if (maxMemory > 0) real.setInterval(checkMemory, MEMORY_CHECK_MS).unref();
  });
  return {
    host,
    ended: host.ended.then((ending) => (report({ type: 'ended' }), ending)),
    end: (ending) => host.end(ending),
    crash: (error) => host.crash(error),
    promote: () =>
      void host.promote().then(
        (peer) => report({ type: 'promoted', pid: process.pid, peer }),
        (error) => host.crash(error),
      ),
  };
}

export function runWorker(
  { module, name, args }: WorkerJob,
  environment: JobEnvironment,
): RunningJob {
  let finish: (ending: Ending) => void;
  const ended = new Promise<Ending>((resolve) => (finish = resolve));
  let whileLoading: string | undefined = fileOf(module);
  const end = (ending: Ending, result?: ReturnType<typeof freeze>): void => {
    reportEnding(environment, ending, whileLoading);
    environment.report({ type: 'ended', result });
    finish(ending);
  };
  const crash = (error: unknown): void =>
    end({ reason: 'crashed', error, final: true, abrupt: true });
  const run = async (): Promise<void> => {
    const work = functionIn(await loadAsChild(module, name), name);
    whileLoading = undefined;
    environment.report({ type: 'started', pid: process.pid });
    end(
      { reason: 'ended', final: true },
      freeze(await work(...(thaw(args) as unknown[])), 'result'),
    );
  };
  run().catch(crash);
  return { ended, end, crash };
}
