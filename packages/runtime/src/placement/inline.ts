import type { BusContext } from '../bus/bus-context.ts';
import { killed } from '../lifecycle/ending.ts';
import { deferred } from '../platform/deferred.ts';
import { writeToStderr } from '../platform/report.ts';
import type { Starter } from '../service/starter-types.ts';
import type { ServiceClass } from '../service/service.ts';
import { runService } from './jobs.ts';
import { classIn, load } from './loading.ts';
import type { Report, ServiceJob } from './orders.ts';
import type { RunnerExit, Launch } from './runner.ts';

/** Runs a service in this thread. Its calls still go over the bus, so values and order are the same. */
export function inlineLauncher(
  bus: BusContext,
  starter: Starter,
  Class: ServiceClass | undefined,
): Launch {
  return (job, _settings, onReport) => {
    const { location } = job as ServiceJob;
    const closed = deferred<RunnerExit>();
    let abandoned = false;
    const close = (): void => closed.resolve({ code: null, signal: null });
    const environment = {
      starter,
      report: (report: Report) => abandoned || onReport(report),
      debug: writeToStderr,
    };
    const running = runService(
      job as ServiceJob,
      bus,
      async () => Class ?? classIn(await load(location.module), location),
      environment,
    );
    void running.ended.then(close);
    return {
      childPid: undefined,
      closed: closed.promise,
      send(order) {
        if (order.type !== 'run' && order.type !== 'signal' && order.type !== 'ping')
          running.obey(order);
      },
      kill() {
        abandoned = true;
        running.host.life.end(killed());
      },
    };
  };
}
