import { IpcmError } from '@ipcm/protocol-base';
import type { BusContext } from '../bus/bus-context.ts';
import { Commands } from '../bus/control/commands.ts';
import type { Endpoint } from '../bus/endpoint.ts';
import type { Contact, KnownPeer } from '../bus/names/peer-record.ts';
import { goneBy, STOPPING } from '../bus/refusal.ts';
import type { SubscriberRecord } from '../bus/wire/entries.ts';
import type { ReloadStage } from '../lifecycle/dependants.ts';
import { type Ending, killed, type Standby, stopped } from '../lifecycle/ending.ts';
import { LifeCycle, type Steps } from '../lifecycle/life-cycle.ts';
import { clock, real, settlesWithin } from '../platform/clock.ts';
import { exitOf, type ExitReason } from '../platform/exit.ts';
import { log, printable, summaryOf } from '../platform/report.ts';
import { ServiceContext } from './context.ts';
import { Subscribers } from './events/subscribers.ts';
import type { ServiceHooks } from './hooks.ts';
import { claimName, endpointFor, joinBus, type JoinPlan } from './joining.ts';
import type { Mailbox } from './mailbox.ts';
import { ServiceParts } from './parts.ts';
import { Replies } from './replies.ts';
import { endLimitsOf, type HostSettings, wantsRestart } from './settings.ts';
import type { Starter } from './starter-types.ts';
import { type EntityVitals, vitalsOf } from './vitals.ts';
import { ServiceWork } from './work.ts';

// A restart should not wait long for what a crashed instance could not get rid of.
const FLUSH_AFTER_CRASH_MS = 1000;
const FLUSH_WITHOUT_DEADLINE_MS = 30_000;

export interface HostPlan extends JoinPlan {
  readonly settings: HostSettings;
  // Its name is fixed: after an upgrade on disk, the starter that sends it is of an earlier release.
  readonly standing: ReloadStage;
  /** In a restart: the names that are not restarted until it is up. */
  readonly down?: readonly string[];
  /** How the last instance ended, for the record of a dead letter. */
  readonly lastFailure?: string;
  /** In a restart: those who subscribed to the last instance. */
  readonly subscribers?: readonly SubscriberRecord[];
}

export interface HostedEntities extends EntityVitals {
  close(): Promise<void>;
}

/** What a host runs. */
export interface HostedService {
  readonly service: ServiceHooks;
  readonly methods: ReadonlySet<string>;
  /** Set if it hosts the keys of an entity. Those have queues of their own, so its mailbox holds none up. */
  readonly entities?: HostedEntities;
}

/** What a host needs from wherever it runs. */
export interface HostEnvironment {
  readonly starter: Starter;
  /** Loads the code, and gives the function that constructs the service. */
  load(): Promise<(context: ServiceContext) => HostedService>;
  debug(text: string): void;
  onJoined(): void;
  onStarted(): void;
  onEnding(ending: Ending): void;
}

/** One instance of a service, where it runs: it does each step that its `LifeCycle` calls for. */
export class ServiceHost implements Steps {
  readonly endpoint: Endpoint;
  readonly life: LifeCycle;
  work: ServiceWork | undefined;
  readonly #plan: HostPlan;
  readonly #environment: HostEnvironment;
  readonly #parts: ServiceParts;
  #named: Promise<void> | undefined;
  #hasPredecessor = false;
  #entities: HostedService['entities'];

  constructor(bus: BusContext, plan: HostPlan, environment: HostEnvironment) {
    const { name, standBy, settings } = plan;
    this.endpoint = endpointFor(bus, plan);
    this.#plan = plan;
    this.#environment = environment;
    const joinsOthers = standBy || plan.facts.restarts > 0 || plan.facts.group === 'open';
    this.#parts = new ServiceParts(this.endpoint, settings, plan.standing, {
      starter: environment.starter,
      debug: environment.debug,
      subscribers: new Subscribers(this.endpoint, joinsOthers),
      finish: () => this.life.endByItself('ended'),
      crash: (error) => this.crash(error),
    });
    const lifeSettings = {
      ...endLimitsOf(settings),
      name,
      standBy,
      successorAfter: (reason: ExitReason) =>
        wantsRestart(settings.restart, reason) ? ('restart' as const) : ('none' as const),
      isSuccessor: (peer: KnownPeer) =>
        peer.name === name && (peer.service?.replica ?? 0) === (plan.facts.replica ?? 0),
    };
    this.life = new LifeCycle(this, lifeSettings, this.#parts.dependants, this.#parts.progress);
  }

  get plan(): HostPlan {
    return this.#plan;
  }

  get turns(): Mailbox['context'] {
    return this.#parts.mailbox.context;
  }

  get subscribers(): Subscribers {
    return this.#parts.subscribers;
  }

  get awaitsPeer(): boolean {
    return this.work!.waits.hasOpenCalls;
  }

  crash(error: unknown): void {
    if (this.life.ending?.reason === 'killed') return;
    if (this.life.ending?.abrupt)
      log(`${printable(this.#plan.name)} failed again while it was ending:`, error);
    else this.life.crash(error);
  }

  /** Gives it and those below it, once they are all up, or nothing if it has begun to end. */
  async prepare(): Promise<Standby[] | undefined> {
    const below = await this.#parts.dependants.prepare();
    // A failed start that nobody awaits becomes a crash only at the end of the tick.
    await new Promise(real.setImmediate);
    return this.life.ending ? undefined : [this.endpoint.peer, ...below];
  }

  async start(): Promise<void> {
    const { settings, down } = this.#plan;
    const { endpoint, life } = this;
    const { mailbox, activities, triggers, hooks, adopt, progress } = this.#parts;
    const create = await this.#environment.load();
    if (life.ending) return;
    const { service, methods, entities } = create(new ServiceContext(this.#parts));
    if ((this.#entities = entities)) {
      this.#plan.facts.entity = true;
      mailbox.concurrency = Infinity;
    }
    adopt(service);
    for (const signal of settings.signals) triggers.grab(signal);
    await service.post_fork?.();
    if (this.#isAborted) return;
    await joinBus(endpoint, this.#plan);
    if (this.#isAborted) return;
    this.#environment.onJoined();
    this.#parts.subscribers.inherit(this.#plan.subscribers ?? []);

    const isTornDown = (): boolean => life.isTornDown;
    const replies = new Replies(endpoint, settings.exposeErrorDetails, progress, isTornDown);
    const context = {
      endpoint,
      service,
      methods,
      settings,
      mailbox,
      activities,
      progress,
      replies,
    };
    this.work = new ServiceWork(context);
    this.#obeyBus(this.work);
    if (down) this.work.waits.refuseWaitsFor({ names: down, starting: endpoint.name });
    await triggers.join(endpoint, service);
    if (this.#isAborted) return;
    // Not even `interceptErrors` lets a service serve that is half set up.
    await this.#runAlone('on_start', () =>
      hooks.on_start.run().catch((error) => this.crash(error)),
    );
    await triggers.update();
  }

  open(): void {
    if (!this.life.ending) this.work!.waits.refuseWaitsFor(undefined);
    this.#parts.mailbox.open();
    this.work!.dispatcher.sessions.open();
    this.#environment.onStarted();
  }

  async serve(): Promise<void> {
    // A volatile successor is reached at its private address, for as long as the name is still held.
    if (this.#plan.kept || !this.#plan.standBy) await this.claimName();
    this.#parts.subscribers.serve();
    this.#parts.triggers.run();
  }

  claimName(): Promise<void> {
    const claim = async (): Promise<void> => {
      if (this.#plan.standBy) await claimName(this.endpoint, this.#plan, this.#hasPredecessor);
      if (!this.#isAborted) this.work!.readNamedMail(this.#plan.lastFailure);
    };
    return (this.#named ??= claim());
  }

  announce(ending: Ending, down: readonly string[], standby: KnownPeer | undefined): void {
    const { reason, error, abrupt, successor, stopsWith } = ending;
    const { work } = this;
    this.#environment.onEnding(ending);
    this.#parts.triggers.stop();
    if (abrupt) this.#parts.mailbox.halt();
    if (!work) return;
    work.waits.refuseWaitsFor(down.length > 0 ? { names: down } : undefined);
    const { isLeftOut } = this.life;
    const final = successor === 'none';
    const isForAll = stopsWith && this.endpoint.peer.service?.group === 'fixed';
    const reloads = !!standby;
    work.dispatcher.sessions.close({ reason, final, reloads, isLeftOut, isForAll, stopsWith });
    if (!standby) work.dispatcher.sessions.redirect(undefined);
    if (!abrupt) return;
    work.closeStoredMail(reason === 'killed' ? 'The service was killed.' : summaryOf(error));
    work.refuseAll(goneBy(exitOf(reason, error)));
  }

  handOver(standby: KnownPeer, giveWay: boolean): Promise<void> {
    const tell = (): void =>
      this.endpoint.outboxes.notify(standby, {
        type: 'takeOver',
        subscribers: this.subscribers.forSuccessor(),
      });
    return this.work!.handOver(standby, giveWay ? tell : undefined);
  }

  releaseSenders(): void {
    this.work!.dispatcher.sessions.release();
  }

  async cleanUp(reason: ExitReason): Promise<void> {
    const { mailbox, hooks } = this.#parts;
    mailbox.halt();
    await this.#runAlone('on_cleanup', () => hooks.on_cleanup.run(reason));
    this.work!.closeStoredMail();
    this.work!.refuseAll(STOPPING);
  }

  async leave({ deadline, abrupt, reason }: Ending): Promise<void> {
    const { endpoint } = this;
    const most = abrupt ? FLUSH_AFTER_CRASH_MS : FLUSH_WITHOUT_DEADLINE_MS;
    const by = Math.min(deadline - (deadline - clock.now()) / 4, clock.now() + most);
    const timeLeft = (): number => Math.max(by - clock.now(), 0);
    if (this.#entities) await settlesWithin(this.#entities.close(), Math.max(timeLeft() / 2, 100));
    this.#parts.subscribers.close(reason);
    // What its last lines have sent may still wait for a lookup, a greeting or credit.
    if (this.work && timeLeft() > 0) await endpoint.flushed(timeLeft());
    await endpoint
      .close({ keepFor: this.#plan.kept ? Infinity : 0, flushLimit: timeLeft() })
      .catch((error) =>
        log(`${printable(endpoint.name)} could not leave the bus in order:`, error),
      );
    this.#parts.triggers.release();
    this.#parts.mailbox.context.close();
  }

  get #isAborted(): boolean {
    return this.life.ending?.abrupt === true;
  }

  #obeyBus(work: ServiceWork): void {
    const { endpoint, life } = this;
    const { triggers } = this.#parts;
    endpoint.onEnd.add(({ code, why }) => life.ending ?? this.crash(new IpcmError(code, why)));
    endpoint.receiver.handle({
      takeOver: ({ subscribers = [] }, predecessor) => {
        this.subscribers.inherit(subscribers);
        this.#takeOver(predecessor);
      },
      terminate: async ({ signal, signalled, stopsWith }) => {
        if (signal && signalled) await triggers.arrivalOf(signal);
        else if (signal) triggers.signal(signal);
        life.end(stopped({ stopsWith }));
      },
    });
    Commands.of(endpoint).take(undefined, (verb) => {
      if (verb !== 'inspect') return life.end(verb === 'kill' ? killed() : stopped());
      const state = life.ending ? 'draining' : life.phase === 'starting' ? 'starting' : 'running';
      return vitalsOf(work, state, this.#entities);
    });
    if (life.ending) life.end(life.ending);
    endpoint.receiver.listen(endpoint.direct);
  }

  // Its starter promotes it only when all of the reload is over, which a stream elsewhere can put off.
  #takeOver(predecessor: Contact): void {
    const { life } = this;
    const gone = (): unknown =>
      life.ending ?? this.claimName().catch((error) => life.ending ?? this.crash(error));
    this.#hasPredecessor = true;
    life.takeOver();
    this.endpoint.roster.watch(predecessor, { gone });
  }

  #runAlone(name: string, run: () => Promise<unknown>): Promise<void> {
    const { mailbox, activities } = this.#parts;
    return mailbox.runAlone({
      name,
      isMail: false,
      startedAt: 0,
      run: () => activities.attempt(name, run),
    });
  }
}
