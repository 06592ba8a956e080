import type { Site } from '../bus/site.ts';
import { deferred } from '../platform/deferred.ts';
import type { Starter } from '../service/offspring.ts';
import type { ServiceClass } from '../service/service.ts';
import { runService } from './guest.ts';
import { classIn, load } from './loading.ts';
import type { Report, ServiceJob } from './orders.ts';
import type { Closing, Launch } from './vessel.ts';

/** Runs a service in this thread. Its calls still go over the bus, so values and order are the same. */
export function inlineLauncher(
  site: Site,
  starter: Starter,
  Class: ServiceClass | undefined,
): Launch {
  return (job, _settings, onReport) => {
    const { location } = job as ServiceJob;
    const closed = deferred<Closing>();
    let abandoned = false;
    const close = (): void => closed.resolve({ code: null, signal: null });
    const lodging = {
      starter,
      report: (report: Report) => abandoned || onReport(report),
      debug: (text: string) => void process.stderr.write(text),
    };
    const guest = runService(
      job as ServiceJob,
      site,
      async () => Class ?? classIn(await load(location.module), location),
      lodging,
    );
    void guest.ended.then(() => abandoned || close());
    return {
      childPid: undefined,
      closed: closed.promise,
      send(order) {
        if (order.type === 'end') guest.end(order.ending);
        else if (order.type === 'promote') guest.promote!();
      },
      kill() {
        if (!abandoned) void guest.host!.abandon().then(close);
        abandoned = true;
      },
    };
  };
}
