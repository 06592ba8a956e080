import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { LEAVING_PATIENCE_MS } from '../bus/connection.ts';
import type { Endpoint } from '../bus/endpoint.ts';
import { privateAddressOf } from '../bus/names/addresses.ts';
import type { KnownPeer } from '../bus/names/peer-record.ts';
import type { StopsWith } from '../bus/wire/entries.ts';
import type { Encoded } from '../codec/codec.ts';
import type { ReloadStage } from '../lifecycle/dependants.ts';
import { type Ending, within } from '../lifecycle/ending.ts';
import { ReloadableRun, type Run } from '../lifecycle/reloadable-run.ts';
import { Instance } from '../placement/instance.ts';
import type { Launch } from '../placement/runner.ts';
import { settlesWithin } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { diagnostics } from '../platform/diagnostics.ts';
import { describeExit, type Exit, exitOf } from '../platform/exit.ts';
import { uniqueId } from '../platform/identity.ts';
import { printable } from '../platform/report.ts';
import type { HostPlan } from '../service/host.ts';
import type { Restart, RestartLimits } from '../service/settings.ts';
import type { BusAccess } from './bus-access.ts';
import type { ServiceConfig } from './service-config.ts';
import type { Supervised } from './supervision.ts';
import { SubscriberList } from './subscriber-list.ts';

/** What the replicas of one service share. */
export interface ReplicaSet {
  readonly config: ServiceConfig;
  readonly access: BusAccess;
  readonly launch: Launch;
  readonly args: Encoded;
  readonly limits: RestartLimits;
  /** Whether their mailboxes are kept in the store while nobody holds them. */
  readonly kept: boolean;
  /** That of the service above them, and whether they must therefore stand by. */
  readonly reloadStage: ReloadStage;
  readonly standsBy: boolean;
  readonly stopsWith: StopsWith | undefined;
  /** What has to be done before the first replica starts, if anything. */
  beforeStart(): Promise<void> | undefined;
  /** Resolves once what was sent before an ending has left, if any of it still waits. */
  beforeEnd(ending: Ending): Promise<void> | undefined;
  /** Lets the route greet a first instance while that is still starting. */
  introduce(peer: KnownPeer): void;
  /** Resolves once the route knows of an instance that has just come up. */
  announce(): Promise<void>;
  restarted(previous: Exit, restarts: number): void;
}

/** One slot of a service's name, which one instance after another fills. */
export class Replica implements Supervised {
  readonly label: string;
  readonly names: string[];
  readonly restart: Restart;
  readonly limits: RestartLimits;
  readonly replicaSet: ReplicaSet;
  /** Of the instances that are launched and have not ended. In a reload there are two. */
  readonly liveIds = new Set<string>();
  retired = false;
  lastExit = exitOf('stopped');
  readonly #index: number;
  readonly #finished = deferred();
  readonly #subscribers = new SubscriberList();
  #slot: number;
  #reserved: number | undefined;
  #launches = 0;
  #run: ReloadableRun<Instance> | undefined;
  #retiring: Promise<void> | undefined;

  constructor(replicaSet: ReplicaSet, index: number) {
    const { name, replicas, host } = replicaSet.config;
    this.label = replicas > 1 ? `${printable(name)} (replica ${index})` : printable(name);
    this.names = [name];
    this.restart = host.restart;
    this.limits = replicaSet.limits;
    this.replicaSet = replicaSet;
    this.#slot = this.#index = index;
  }

  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  get slot(): number {
    return this.#slot;
  }

  get instance(): Instance | undefined {
    return this.#run?.current;
  }

  launch(down?: readonly string[]): Run {
    const previous = this.lastExit;
    const lastFailure =
      previous.reason === 'crashed' ? `The service ${describeExit(previous)}.` : undefined;
    const restarts = this.#launches++;
    const { replicaSet } = this;
    const first = this.#launchInstance(
      { standBy: replicaSet.standsBy, down, lastFailure, subscribers: this.#subscribers.all },
      replicaSet.beforeStart(),
    );
    const run = (this.#run = new ReloadableRun(first, () => this.onNamed()));
    if (restarts > 0)
      run.started.then(
        () => this.retired || replicaSet.restarted(previous, restarts),
        () => {},
      );
    void run.exited.then((exit) => (this.lastExit = exit));
    return { started: run.started, exited: run.exited, end: (ending) => this.#end(run, ending) };
  }

  /** One that is between two instances needs no reload: the next loads the code anew. */
  async reload(): Promise<void> {
    if (this.retired || !this.#run) return;
    await this.reserve();
    try {
      await this.#run.replace(() => this.#launchInstance({ standBy: true }));
    } finally {
      if (this.restart === 'temporary' || this.retired) await this.#reserve(undefined);
    }
  }

  forewarn(): void {
    this.instance?.forewarn();
  }

  /** Ends it for good, whatever its supervisor thinks. */
  async dismiss(ending: Ending): Promise<void> {
    this.retired = true;
    if (this.#run) await this.#end(this.#run, ending);
    await this.retire();
  }

  retire(): Promise<void> {
    this.retired = true;
    return (this.#retiring ??= this.#retire());
  }

  /** Leaves a detached instance to itself. */
  async letGo(): Promise<void> {
    this.retired = true;
    this.instance?.letGo();
    await this.#reserve(undefined);
  }

  /** Has callers wait for its slot, until `onNamed` finds that they need not. */
  async reserve(): Promise<void> {
    if (!this.retired) await this.#reserve(this.#slot);
  }

  /** Follows an instance's taking up of the name. */
  async onNamed(): Promise<void> {
    this.#slot = this.instance?.peer?.slot ?? this.#slot;
    if (!this.replicaSet.standsBy && !this.retired)
      await this.#reserve(this.restart === 'temporary' ? undefined : this.#slot);
    else if (this.replicaSet.reloadStage === 'prepared') await this.reserve();
    await this.replicaSet.announce();
  }

  async #end(run: Run, ending: Ending): Promise<void> {
    // Neither a handle nor a supervisor ends one replica for good without the others.
    const stopsWith = ending.successor === 'none' ? this.replicaSet.stopsWith : undefined;
    const bounded = within({ ...ending, stopsWith }, this.replicaSet.config.instance);
    const sent = this.replicaSet.beforeEnd(bounded);
    if (sent) await sent;
    // A reservation that outlasts its instance draws keys. In a reload, a successor has its own.
    const isDoneWith = ending.successor === 'reload' || (stopsWith && this.instance?.peer);
    const unreserved = isDoneWith && this.#reserve(undefined);
    await Promise.all([run.end(bounded), unreserved]);
  }

  async #retire(): Promise<void> {
    await this.#run?.exited;
    await this.#reserve(undefined);
    this.#finished.resolve();
  }

  async #reserve(slot: number | undefined): Promise<void> {
    const { config, access } = this.replicaSet;
    const { reservations } = access.endpoint;
    const before = this.#reserved;
    if (before === slot) return;
    this.#reserved = slot;
    // Without a reservation, callers fail during a restart instead of waiting. That is all that is lost.
    const noted = Promise.allSettled([
      slot !== undefined && reservations.add(config.name, slot),
      before !== undefined && reservations.remove(config.name, before),
    ]);
    await settlesWithin(noted, slot === undefined ? LEAVING_PATIENCE_MS : Infinity);
  }

  #launchInstance(
    how: Pick<HostPlan, 'standBy' | 'down' | 'lastFailure' | 'subscribers'>,
    after?: Promise<void>,
  ): Instance {
    const { replicaSet } = this;
    const { config, access, launch, args, kept } = replicaSet;
    const { name, className, location, group, host: settings } = config;
    const { endpoint, parent } = access;
    const plan: HostPlan = {
      ...how,
      name,
      instance: uniqueId(),
      slot: this.#slot,
      kept,
      standing:
        how.standBy && replicaSet.reloadStage === 'promoted' ? 'starting' : replicaSet.reloadStage,
      settings,
      facts: {
        className,
        runIn: settings.runIn,
        owner: { instance: endpoint.contact.instance, at: endpoint.contact.at },
        parent: parent?.endpoint.name,
        group,
        replica: this.#index || undefined,
        restarts: this.#launches - 1,
        startedAt: Date.now(),
      },
    };
    const job = {
      kind: 'service',
      location,
      args,
      pass: endpoint.bus.joinDetails(),
      plan,
    } as const;
    this.liveIds.add(plan.instance);
    const follow = async (instance: Instance, closed: Promise<Exit>): Promise<void> => {
      const unfollow = this.#subscribers.follow(endpoint, plan.instance);
      const isUp = await instance.started.then(
        () => true,
        () => false,
      );
      const about = { name, replica: plan.slot, runIn: settings.runIn, pid: instance.pid };
      if (isUp && diagnostics.start.hasSubscribers) diagnostics.start.publish(about);
      const contact = instance.peer ?? { ...plan, at: privateAddressOf(plan.instance) };
      await endpoint.roster.follow(contact, closed);
      unfollow();
      const exit = await closed;
      this.liveIds.delete(plan.instance);
      if (isUp && diagnostics.exit.hasSubscribers) diagnostics.exit.publish({ ...about, exit });
      if (isUp) parent?.childEnded(instance.pid, exit);
    };
    const repaired = repairOfStore(endpoint, name);
    return new Instance(launch, job, config.instance, {
      joined: (peer) => replicaSet.introduce(peer),
      unsent: (frame) => endpoint.receiver.salvage(frame, endpoint.roster),
      follow,
      after: repaired?.then(() => after) ?? after,
    });
  }
}

/**
 * Any use of a local store has it put back if a cleaner has removed it, as a new child could not.
 * Gives a promise only if it is wholly gone, and the child must wait for that.
 */
function repairOfStore({ bus, roster }: Endpoint, name: string): Promise<unknown> | undefined {
  if (bus.capabilities.scope !== 'host') return undefined;
  const isGone = isAbsolute(bus.place.route) && !existsSync(bus.place.route);
  const used = roster.find(name).catch(() => {});
  return isGone ? used : undefined;
}
