import { IpcmError } from '@ipcm/protocol-base';
import { Commands } from '../bus/commands.ts';
import type { Endpoint } from '../bus/endpoint.ts';
import type { Vitals } from '../bus/inspection.ts';
import type { KnownPeer } from '../bus/peer-record.ts';
import { STOPPING } from '../bus/refusal.ts';
import type { Site } from '../bus/site.ts';
import { Mailroom } from '../calls/mailroom.ts';
import { limitOf } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import type { Exit, ExitReason } from '../platform/exit.ts';
import { log, printable, summaryOf } from '../platform/report.ts';
import { Activities } from './activities.ts';
import { type ContextSource, ServiceContext } from './context.ts';
import { requestOf } from './cycles.ts';
import { type HookLists, hookLists, type ServiceHooks } from './hooks.ts';
import { callableMethodsOf } from './interface.ts';
import { claimName, endpointFor, joinBus, type Seat } from './joining.ts';
import { Mailbox } from './mailbox.ts';
import { Offspring, type ServiceWorker, type Starter } from './offspring.ts';
import { Reception } from './reception.ts';
import type { RequestContext } from './request.ts';
import { construct, type ServiceClass } from './service.ts';
import type { HostSettings } from './settings.ts';
import { Triggers } from './triggers.ts';
import { vitalsOf } from './vitals.ts';

export interface HostPlan extends Seat {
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
  onEnding(ending: Ending): void;
}

/** The life of one instance of a service, from its constructor to its clean-up. */
export class ServiceHost implements ContextSource {
  readonly name: string;
  readonly info: string;
  readonly timeout: number;
  readonly shutdownTimeout: number;
  readonly starter: Starter;
  readonly debug: (text: string) => void;
  readonly endpoint: Endpoint;
  readonly hooks: HookLists;
  readonly offspring = new Offspring();
  readonly workers = new Map<string, ServiceWorker>();
  standingBy: boolean;
  readonly #plan: HostPlan;
  readonly #surroundings: Surroundings;
  readonly #mailbox: Mailbox;
  readonly #settled = deferred();
  readonly #interrupted = deferred();
  readonly #ended = deferred<Ending>();
  readonly #activities: Activities;
  readonly #triggers: Triggers;
  readonly #adopt: (service: ServiceHooks) => void;
  #reception: Reception | undefined;
  #state: Vitals['state'] = 'starting';
  #ending: Ending | undefined;
  #abandoned = false;

  constructor(site: Site, plan: HostPlan, surroundings: Surroundings) {
    this.name = plan.name;
    this.info = site.info;
    this.timeout = plan.settings.timeout;
    this.shutdownTimeout = limitOf(plan.settings.shutdownTimeout);
    this.starter = surroundings.starter;
    this.debug = surroundings.debug;
    this.standingBy = plan.standBy;
    this.endpoint = endpointFor(site, plan);
    this.#plan = plan;
    this.#surroundings = surroundings;
    this.#mailbox = new Mailbox(plan.settings.concurrency);
    [this.hooks, this.#adopt] = hookLists((signal) =>
      signal ? this.#triggers.grab(signal) : void this.#triggers.update(),
    );
    this.#activities = new Activities(
      plan.name,
      this.hooks,
      this.#mailbox,
      plan.settings.interceptErrors,
      {
        end: () => this.finish(),
        crash: (error) => this.crash(error),
        passOn: (from, message) => Mailroom.of(this.endpoint).deliver(from, message),
      },
    );
    this.#triggers = new Triggers(this.hooks, plan.settings, this.#activities, () => this.finish());
  }

  /** Resolves once the service has cleaned up and left the bus. */
  get ended(): Promise<Ending> {
    return this.#ended.promise;
  }

  get grabbed(): NodeJS.Signals[] {
    return [...new Set([...this.#plan.settings.signals, ...this.#triggers.grabbed])];
  }

  get request(): RequestContext | undefined {
    return requestOf(this.#mailbox.current);
  }

  requestSignals(): () => AbortSignal | undefined {
    this.#mailbox.track();
    return () => {
      const request = requestOf(this.#mailbox.current);
      return request?.number && request.phase !== 'answered' ? request.signal : undefined;
    };
  }

  childEnded(pid: number, exit: Exit): void {
    this.#triggers.childEnded(pid, exit);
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
    await this.offspring.promote();
    await claimName(this.endpoint, this.#plan);
    this.standingBy = false;
    this.#serve();
    return this.endpoint.peer;
  }

  finish(): void {
    this.end({ reason: 'ended', final: this.#plan.settings.restart !== 'permanent' });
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
      log(`${printable(this.name)} failed again while it was ending:`, ending.error);
    if (earlier && (earlier.abrupt || !ending.abrupt)) return;
    this.#ending = { ...earlier, ...ending, final: earlier?.final ?? ending.final };
    this.#surroundings.onEnding(this.#ending);
    this.#triggers.stop();
    if (ending.abrupt) {
      this.#mailbox.halt();
      this.#reception?.abort(ending.error, this.#ending.final);
      this.#interrupted.resolve();
    } else {
      // Now, so that a caller learns of the end before the reply of the handler that asked for it.
      void this.#reception?.dispatcher.gate.close(this.#ending.final, ending.reason);
    }
    if (!earlier) void this.#end();
  }

  /** Leaves the bus without running any more of the service's code. */
  async abandon(): Promise<void> {
    this.#abandoned = true;
    this.#ending ??= { reason: 'killed', final: true, abrupt: true };
    this.#mailbox.halt();
    this.#triggers.release();
    this.#interrupted.resolve();
    await Promise.allSettled([this.#leaveBus('The service was killed.'), this.offspring.kill()]);
  }

  async #start(Class: ServiceClass, args: unknown[]): Promise<void> {
    const { settings } = this.#plan;
    const { endpoint } = this;
    const activities = this.#activities;
    const triggers = this.#triggers;
    const service = construct(Class, args, new ServiceContext(this)) as ServiceHooks;
    const methods = callableMethodsOf(service);
    this.#adopt(service);
    for (const signal of settings.signals) triggers.grab(signal);
    await service.post_fork?.();
    if (this.#ending?.abrupt) return;
    await joinBus(endpoint, this.#plan);
    if (this.#ending?.abrupt) return;
    this.#reception = new Reception({
      endpoint,
      service,
      methods,
      settings,
      mailbox: this.#mailbox,
      activities,
    });
    this.#obeyBus(endpoint, triggers);
    await triggers.join(endpoint, service);
    // Not even `interceptErrors` lets a service serve that is half set up.
    await this.#runAlone('on_start', () =>
      this.hooks.on_start.run().catch((error) => this.crash(error)),
    );
    await triggers.update();
    if (this.#ending?.abrupt) return;
    this.#state = 'running';
    this.#reception.open();
    if (!this.standingBy) this.#serve();
  }

  #serve(): void {
    this.#reception!.readNamedMail(this.#plan.lastFailure);
    this.#triggers.run();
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
    return this.#mailbox.runAlone({
      name,
      isMail: false,
      startedAt: 0,
      run: () => this.#activities.attempt(name, run),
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
    const { reason, final, limit = this.shutdownTimeout, abrupt } = this.#ending!;
    if (!abrupt)
      await Promise.race([reception?.drain(reason, final, limit), this.#interrupted.promise]);
    if (this.#abandoned) return;
    if (reception && this.#ending!.reason !== 'killed') {
      await this.#runAlone('on_cleanup', () => this.hooks.on_cleanup.run(this.#ending!.reason));
    }
    reception?.refuseOwed(STOPPING);
    await this.offspring.stop();
    const ending = this.#ending!;
    await this.#leaveBus(ending.abrupt ? summaryOf(ending.error) : undefined).catch((error) =>
      log(`${printable(this.name)} could not leave the bus in order:`, error),
    );
    this.#triggers.release();
    this.#ended.resolve(ending);
  }
}
