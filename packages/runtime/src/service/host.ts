import { IpcmError } from '@ipcm/protocol-base';
import { Commands } from '../bus/control/commands.ts';
import type { Endpoint } from '../bus/endpoint.ts';
import type { Vitals } from '../bus/control/inspection.ts';
import type { KnownPeer } from '../bus/names/peer-record.ts';
import { STOPPING } from '../bus/refusal.ts';
import type { BusContext } from '../bus/bus-context.ts';
import { deferred } from '../platform/deferred.ts';
import type { ExitReason } from '../platform/exit.ts';
import { log, printable, summaryOf } from '../platform/report.ts';
import { ServiceContext } from './context.ts';
import type { ServiceHooks } from './hooks.ts';
import { ServiceParts } from './parts.ts';
import { callableMethodsOf } from './interface.ts';
import { claimName, endpointFor, joinBus, type Registration } from './joining.ts';
import type { Starter } from './starter-types.ts';
import { Reception } from './reception.ts';
import { construct, type ServiceClass } from './service.ts';
import type { HostSettings } from './settings.ts';
import type { Triggers } from './triggers.ts';
import { vitalsOf } from './vitals.ts';

export interface HostPlan extends Registration {
  readonly settings: HostSettings;
  /** How the last instance ended, for the record of a dead letter. */
  readonly lastFailure?: string;
}

/** How a service is to end. */
export interface Ending {
  readonly reason: ExitReason;
  readonly error?: unknown;
  /** False if another instance will follow, for which callers should wait. */
  readonly final: boolean;
  /** How long it may take, if not `shutdownTimeout`. */
  readonly limit?: number;
  /** Set when the service cannot be trusted to finish its work. */
  readonly abrupt?: boolean;
}

/** What a host needs from wherever it runs. */
export interface Surroundings {
  readonly starter: Starter;
  debug(text: string): void;
  onJoined(): void;
  onEnding(ending: Ending): void;
}

/** The life of one instance of a service, from its constructor to its clean-up. */
export class ServiceHost {
  readonly endpoint: Endpoint;
  readonly #plan: HostPlan;
  readonly #surroundings: Surroundings;
  readonly #parts: ServiceParts;
  readonly #settled = deferred();
  readonly #interrupted = deferred();
  readonly #ended = deferred<Ending>();
  #reception: Reception | undefined;
  #state: Vitals['state'] = 'starting';
  #ending: Ending | undefined;
  #abandoned = false;

  constructor(bus: BusContext, plan: HostPlan, surroundings: Surroundings) {
    this.endpoint = endpointFor(bus, plan);
    this.#plan = plan;
    this.#surroundings = surroundings;
    this.#parts = new ServiceParts(this.endpoint, plan.settings, {
      starter: surroundings.starter,
      debug: surroundings.debug,
      finish: () => this.end({ reason: 'ended', final: plan.settings.restart !== 'permanent' }),
      crash: (error) => this.crash(error),
      standingBy: plan.standBy,
    });
  }

  /** Resolves once the service has cleaned up and left the bus. */
  get ended(): Promise<Ending> {
    return this.#ended.promise;
  }

  /** Gives the service as the bus knows it, or nothing if it has failed or been ended meanwhile. */
  async start(load: () => Promise<[ServiceClass, unknown[]]>): Promise<KnownPeer | undefined> {
    try {
      await Promise.race([
        load().then((loaded) => (this.#ending ? undefined : this.#start(...loaded))),
        this.#interrupted.promise,
      ]);
    } catch (error) {
      this.crash(error);
    }
    this.#settled.resolve();
    return this.#state === 'running' && !this.#ending?.abrupt ? this.endpoint.peer : undefined;
  }

  /** Takes up the name, which the instance before it has just given up. */
  async promote(): Promise<KnownPeer> {
    await this.#parts.dependants.promote();
    await claimName(this.endpoint, this.#plan);
    this.#parts.standingBy = false;
    this.#serve();
    return this.endpoint.peer;
  }

  crash(error: unknown): void {
    this.end({
      reason: 'crashed',
      error,
      final: this.#plan.settings.restart === 'temporary',
      abrupt: true,
    });
  }

  end(ending: Ending): void {
    const earlier = this.#ending;
    if (earlier?.abrupt && ending.abrupt)
      log(`${printable(this.#plan.name)} failed again while it was ending:`, ending.error);
    if (earlier && (earlier.abrupt || !ending.abrupt)) return;
    this.#ending = { ...earlier, ...ending, final: earlier?.final ?? ending.final };
    this.#surroundings.onEnding(this.#ending);
    this.#parts.triggers.stop();
    if (ending.abrupt) {
      this.#parts.mailbox.halt();
      this.#reception?.abort(ending.error, this.#ending.final);
      this.#interrupted.resolve();
    } else {
      // Now, so that a caller learns of the end before the reply of the handler that asked for it.
      void this.#reception?.dispatcher.sessions.close(this.#ending.final, ending.reason);
    }
    if (!earlier) void this.#end();
  }

  /** Leaves the bus without running any more of the service's code. */
  async abandon(): Promise<void> {
    this.#abandoned = true;
    this.#ending ??= { reason: 'killed', final: true, abrupt: true };
    this.#parts.mailbox.halt();
    this.#parts.triggers.release();
    this.#interrupted.resolve();
    await Promise.allSettled([
      this.#leaveBus('The service was killed.'),
      this.#parts.dependants.kill(),
    ]);
  }

  async #start(Class: ServiceClass, args: unknown[]): Promise<void> {
    const { settings } = this.#plan;
    const { endpoint } = this;
    const { mailbox, activities, triggers, hooks, adopt } = this.#parts;
    const service = construct(Class, args, new ServiceContext(this.#parts)) as ServiceHooks;
    const methods = callableMethodsOf(service);
    adopt(service);
    for (const signal of settings.signals) triggers.grab(signal);
    await service.post_fork?.();
    if (this.#ending?.abrupt) return;
    await joinBus(endpoint, this.#plan);
    if (this.#ending?.abrupt) return;
    this.#surroundings.onJoined();

    this.#reception = new Reception({
      endpoint,
      service,
      methods,
      settings,
      mailbox,
      activities,
    });
    this.#obeyBus(endpoint, triggers);
    await triggers.join(endpoint, service);
    // Not even `interceptErrors` lets a service serve that is half set up.
    await this.#runAlone('on_start', () =>
      hooks.on_start.run().catch((error) => this.crash(error)),
    );
    await triggers.update();
    if (this.#ending?.abrupt) return;
    this.#state = 'running';
    this.#reception.open();
    if (!this.#parts.standingBy) this.#serve();
  }

  #serve(): void {
    this.#reception!.readNamedMail(this.#plan.lastFailure);
    this.#parts.triggers.run();
  }

  #obeyBus(endpoint: Endpoint, triggers: Triggers): void {
    const stop = (): void => this.end({ reason: 'stopped', final: true });
    endpoint.onEnd.add(({ code, why }) => this.#ending ?? this.crash(new IpcmError(code, why)));
    endpoint.onNotice('terminate', async ({ signal, signalled }) => {
      if (signal && signalled) await triggers.arrivalOf(signal);
      else if (signal) triggers.signal(signal);
      stop();
    });
    Commands.of(endpoint).own = (verb) => {
      if (verb === 'inspect')
        return vitalsOf(this.#reception!, this.#ending ? 'draining' : this.#state);
      return verb === 'kill'
        ? this.end({ reason: 'killed', final: true, abrupt: true, limit: 1 })
        : stop();
    };
  }

  #runAlone(name: string, run: () => Promise<unknown>): Promise<void> {
    return this.#parts.mailbox.runAlone({
      name,
      isMail: false,
      startedAt: 0,
      run: () => this.#parts.activities.attempt(name, run),
    });
  }

  /** `failure` says how the service crashed, if it did. */
  #leaveBus(failure: string | undefined): Promise<void> {
    this.#reception?.signOff(failure);
    return this.endpoint.close(this.#plan.kept ? Infinity : 0);
  }

  async #end(): Promise<void> {
    await this.#settled.promise;
    const reception = this.#reception;
    const { reason, final, limit = this.#parts.shutdownTimeout, abrupt } = this.#ending!;
    if (!abrupt)
      await Promise.race([reception?.drain(reason, final, limit), this.#interrupted.promise]);
    if (this.#abandoned) return;
    if (reception && this.#ending!.reason !== 'killed') {
      await this.#runAlone('on_cleanup', () =>
        this.#parts.hooks.on_cleanup.run(this.#ending!.reason),
      );
    }
    reception?.refuseOwed(STOPPING);
    await this.#parts.dependants.stop();
    const ending = this.#ending!;
    await this.#leaveBus(ending.abrupt ? summaryOf(ending.error) : undefined).catch((error) =>
      log(`${printable(this.#plan.name)} could not leave the bus in order:`, error),
    );
    this.#parts.triggers.release();
    this.#ended.resolve(ending);
  }
}
