import { IpcmError } from '@ipcm/protocol-base';
import type { BusContext } from '../bus/bus-context.ts';
import { Requests } from '../calls/requests.ts';
import { isEntityClass } from '../entity/entity.ts';
import { hostEntities } from '../entity/host.ts';
import { checkClass } from '../entity/settings.ts';
import { type Ending, received, stopped, toSend } from '../lifecycle/ending.ts';
import { real } from '../platform/clock.ts';
import { fileOf } from '../platform/modules.ts';
import { ServiceHost } from '../service/host.ts';
import type { ServiceHooks } from '../service/hooks.ts';
import { callableMethodsOf } from '../service/interface.ts';
import { construct, type ServiceClass } from '../service/service.ts';
import type { Starter } from '../service/starter-types.ts';
import { memoryOf } from '../service/vitals.ts';
import { functionIn, loadAsChild } from './loading.ts';
import {
  freeze,
  freezeThrown,
  type LifeOrder,
  type Report,
  type ServiceJob,
  thaw,
  type WorkerJob,
} from './orders.ts';

const MEMORY_CHECK_MS = 100;

export interface JobEnvironment {
  readonly starter: Starter;
  report(report: Report): void;
  debug(text: string): void;
  onEnding?(ending: Ending): void;
}

/** A job that is under way, wherever that is. */
export interface RunningJob {
  readonly ended: Promise<Ending>;
  obey(order: LifeOrder): void;
  crash(error: unknown): void;
}

export function endingReport(ending: Ending, whileLoading?: string): Report {
  const error = ending.reason === 'crashed' ? freezeThrown(ending.error) : undefined;
  return { type: 'ending', ending: toSend(ending), error, whileLoading };
}

export function runService(
  job: ServiceJob,
  bus: BusContext,
  loadClass: () => Promise<ServiceClass>,
  { starter, debug, report, onEnding }: JobEnvironment,
): RunningJob & { readonly host: ServiceHost } {
  const { maxMemory, runIn } = job.plan.settings;
  let whileLoading: string | undefined;
  const checkMemory = (): void => {
    const used = memoryOf(runIn);
    if (used <= maxMemory || host.life.ending) return;
    const why = `It uses ${used} bytes, and its maxMemory is ${maxMemory}.`;
    host.life.endByItself('crashed', { error: new IpcmError('ERR_IPCM_CRASHED', why) });
  };
  const host: ServiceHost = new ServiceHost(bus, job.plan, {
    starter,
    debug,
    async load() {
      whileLoading = job.location.module ? fileOf(job.location.module) : undefined;
      const Class = await loadClass();
      whileLoading = undefined;
      checkClass(Class, job.plan.settings);
      // After the module, which may register the classes that the arguments hold.
      const { importHandles } = Requests.of(host.endpoint);
      const args = (): unknown[] => thaw(job.args, bus.codec, importHandles) as unknown[];
      return (context) => {
        if (isEntityClass(Class)) return hostEntities(Class, args, host, context);
        const service = construct(Class, args(), context) as ServiceHooks;
        return { service, methods: callableMethodsOf(service) };
      };
    },
    onJoined() {
      report({ type: 'joined', peer: host.endpoint.peer });
      // Its owner is about to greet it, and the way back can be made meanwhile.
      host.endpoint.roster.expect(job.plan.facts.owner);
    },
    onStarted() {
      report({ type: 'started', pid: process.pid, peer: host.endpoint.peer });
      if (maxMemory > 0) real.setInterval(checkMemory, MEMORY_CHECK_MS).unref();
    },
    onEnding(ending) {
      report(endingReport(ending, whileLoading));
      onEnding?.(ending);
    },
  });
  const obey = async (order: LifeOrder): Promise<void> => {
    if (order.type === 'end') host.life.end(received(order.ending));
    else if (order.type === 'forewarn') host.life.forewarn();
    else if (order.type === 'prepare') {
      const standbys = await host.prepare();
      if (standbys) report({ type: 'prepared', standbys });
    } else if (await host.life.promote()) report({ type: 'promoted', peer: host.endpoint.peer });
  };
  const crash = (error: unknown): void => host.crash(error);
  return {
    host,
    ended: host.life.run().then((ending) => (report({ type: 'ended' }), ending)),
    obey: (order) => void obey(order).catch(crash),
    crash,
  };
}

export function runWorker(
  { module, name, args }: WorkerJob,
  { report }: JobEnvironment,
): RunningJob {
  let finish: (ending: Ending) => void;
  const ended = new Promise<Ending>((resolve) => (finish = resolve));
  let whileLoading: string | undefined = fileOf(module);
  const end = (ending: Ending, result?: ReturnType<typeof freeze>): void => {
    report(endingReport(ending, whileLoading));
    report({ type: 'ended', result });
    finish(ending);
  };
  const crash = (error: unknown): void => end(stopped({ reason: 'crashed', error, abrupt: true }));
  const run = async (): Promise<void> => {
    const work = functionIn(await loadAsChild(module, name), name);
    whileLoading = undefined;
    report({ type: 'started', pid: process.pid });
    const result = freeze(await work(...(thaw(args) as unknown[])), 'result');
    end(stopped({ reason: 'ended' }), result);
  };
  run().catch(crash);
  return { ended, obey: (order) => order.type === 'end' && end(received(order.ending)), crash };
}
