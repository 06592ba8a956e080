import { BusFolder } from '../bus/bus-folder.ts';
import { withEndpoint } from '../bus/shared-endpoint.ts';
import { BusContext } from '../bus/bus-context.ts';
import { type Ending, stopped } from '../lifecycle/ending.ts';
import { dieBy, endWithProgram, interruptedBy, stopAll } from '../platform/application.ts';
import { clock, real } from '../platform/clock.ts';
import { flushDiagnostics } from '../platform/diagnostics.ts';
import { signalIfThere } from '../platform/identity.ts';
import { hold } from '../platform/keep-alive.ts';
import { declarePristine } from '../platform/loaders.ts';
import { reportLeftoversTo } from '../platform/reaper.ts';
import { log, printable } from '../platform/report.ts';
import { isMainThread } from '../platform/thread.ts';
import type { Starter } from '../service/starter-types.ts';
import { deliverSignal, takeSignalsFrom } from '../service/signals.ts';
import { printDirectly, writeFully } from './direct-output.ts';
import {
  endingReport,
  type RunningJob,
  type JobEnvironment,
  runService,
  runWorker,
} from './jobs.ts';
import { classIn, loadAsChild } from './loading.ts';
import { type Job, type Order, type Report, type ServiceJob, type Wiring } from './orders.ts';

// Less than the reaper allows, so that an orphan's clean-up has its chance.
const ORPHAN_LIMIT_MS = 1800;

/** A process or thread that exists to run one job, and ends with it. */
export class ChildMain {
  readonly #report: (report: Report) => void;
  readonly #starter: Starter;
  #wiring: Wiring | undefined;
  #running: Promise<RunningJob> | undefined;
  #orphaned = false;

  constructor(report: (report: Report) => void, starter: Starter) {
    this.#report = report;
    this.#starter = starter;
    hold();
    declarePristine(true);
  }

  obey(order: Order): void {
    if (order.type === 'run') {
      this.#wiring = order.wiring;
      this.#running = this.#run(order.job, order.wiring);
      this.#running.catch((error) => {
        this.#report(endingReport(stopped({ reason: 'crashed', error, abrupt: true })));
        process.exit(1);
      });
    } else if (order.type === 'signal') deliverSignal(order.signal);
    else if (order.type === 'ping') this.#report({ type: 'pong' });
    else
      void this.#running?.then(
        (running) => running.obey(order),
        () => {},
      );
  }

  /** The starter is gone, or has let go. */
  orphan(): void {
    this.#orphaned = true;
    if (!this.#wiring) process.exit();
    if (this.#wiring.detached) return;
    this.#killAfter(ORPHAN_LIMIT_MS);
    const ending = { reason: 'stopped', successor: 'none', timeLeft: ORPHAN_LIMIT_MS } as const;
    this.obey({ type: 'end', ending });
  }

  async #run(job: Job, wiring: Wiring): Promise<RunningJob> {
    const report = this.#report;
    printDirectly(wiring);
    if (!wiring.detached)
      reportLeftoversTo((leftover, present) => report({ type: 'leftover', leftover, present }));
    takeSignalsFrom((signal, grabbed) => report({ type: 'grab', signal, grabbed }));
    const environment: JobEnvironment = {
      starter: this.#starter,
      report,
      debug: (text) => writeFully(wiring.debug, Buffer.from(text)),
    };
    const running =
      job.kind === 'worker'
        ? runWorker(job, environment)
        : await this.#runService(job, wiring, environment);
    process.on('uncaughtException', running.crash).on('unhandledRejection', running.crash);
    if (job.kind === 'worker')
      void running.ended.then((ending) =>
        flushDiagnostics().then(() => process.exit(codeOf(ending))),
      );
    return running;
  }

  async #runService(
    job: ServiceJob,
    wiring: Wiring,
    environment: JobEnvironment,
  ): Promise<RunningJob> {
    const { location, pass, plan } = job;
    const { usePosixExit } = plan.settings;
    const bus = await BusContext.open(pass.info, pass);
    bus.pin();
    let logged: { error: unknown } | undefined;
    const onEnding = ({ reason, error, deadline }: Ending): void => {
      // Its starter logs a crash, but may be gone, or not writing where this service's log is.
      const isUnseen = this.#orphaned || wiring.debug !== wiring.stderr;
      if (reason === 'crashed' && isUnseen && (!logged || logged.error !== error))
        log(`${printable(plan.name)} crashed:`, (logged = { error }).error);
      if (wiring.detached) this.#killAfter(deadline - clock.now());
    };
    const loadClass = async (): Promise<ReturnType<typeof classIn>> =>
      classIn(await loadAsChild(location.module, location.name), location);
    const running = runService(job, bus, loadClass, { ...environment, onEnding });
    const exited = running.ended.then(async (ending) => {
      leave();
      await stopAll();
      if (this.#orphaned && wiring.detached && pass.folder)
        await removeIfLast(bus, pass.folder).catch(() => {});
      exit(ending, usePosixExit);
    });
    const leave = endWithProgram({
      stop: () => (running.host.life.endByItself('signal'), exited),
    });
    // A reply that is ready must not die with the process. What the bus cannot take now, the starter can.
    process.prependListener('exit', () => {
      const endpoint = running.host.endpoint;
      endpoint.outboxes.flush();
      for (const frame of endpoint.outboxes.to(plan.facts.owner.at).leftovers())
        this.#report({ type: 'unsent', frame });
    });
    return running;
  }

  #killAfter(ms: number): void {
    if (ms === Infinity) return;
    real.setTimeout(() => {
      signalIfThere(-process.pid, 'SIGKILL');
      process.kill(process.pid, 'SIGKILL');
    }, ms);
  }
}

const codeOf = ({ reason }: Ending): number => (reason === 'crashed' ? 1 : 0);

function exit(ending: Ending, usePosixExit: boolean): never {
  const signal = isMainThread() && ending.reason === 'signal' ? interruptedBy() : undefined;
  if (usePosixExit) {
    process.removeAllListeners('exit');
    process.exit(
      signal ? 128 + process.getBuiltinModule('node:os').constants.signals[signal] : codeOf(ending),
    );
  }
  // After the user's own `exit` listeners, which a death by signal would skip.
  if (signal) process.once('exit', () => (process.removeAllListeners(signal), dieBy(signal)));
  process.exit(codeOf(ending));
}

/** A bus whose owner has exited passes to its detached services, and the last of them removes it. */
async function removeIfLast(bus: BusContext, folder: string): Promise<void> {
  const peers = await withEndpoint(bus, (endpoint) => endpoint.roster.find());
  if (peers.some((peer) => peer.active && peer.service)) return;
  await bus.protocol.unspawn(bus.place);
  await new BusFolder(folder).remove();
}
