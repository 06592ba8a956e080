import { Connection, LEAVING_PATIENCE_MS } from '../bus/connection.ts';
import { addressOf, privateAddressOf } from '../bus/names/addresses.ts';
import type { KnownPeer } from '../bus/names/peer-record.ts';
import { reserve, unreserve } from '../bus/names/reservations.ts';
import type { Encoded } from '../codec/codec.ts';
import { Instance } from '../placement/instance.ts';
import type { Launch } from '../placement/runner.ts';
import { settlesWithin } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { diagnostics } from '../platform/diagnostics.ts';
import { describeExit, type Exit, exitOf } from '../platform/exit.ts';
import { uniqueId } from '../platform/identity.ts';
import { printable } from '../platform/report.ts';
import type { Restart, RestartLimits } from '../service/settings.ts';
import type { ServiceConfig } from './service-config.ts';
import type { BusAccess } from './bus-access.ts';
import { type Placed, ReloadableRun } from './reloadable-run.ts';
import type { Supervised, Run } from './supervision.ts';

/** What the replicas of one service share. */
export interface ReplicaSet {
  readonly config: ServiceConfig;
  readonly access: BusAccess;
  readonly launch: Launch;
  readonly args: Encoded;
  readonly limits: RestartLimits;
  /** Whether the service that owns them is standing by, so that they must too. */
  readonly standingBy: boolean;
  /** Lets the route greet a first instance while that is still starting. */
  introduce(peer: KnownPeer): void;
  /** Resolves once the route knows of an instance that has just come up. */
  announce(): Promise<void>;
  restarted(previous: Exit, restarts: number): void;
}

/** One slot of a service's name, which one instance after another fills. */
export class Replica implements Supervised {
  readonly label: string;
  readonly restart: Restart;
  readonly limits: RestartLimits;
  readonly replicaSet: ReplicaSet;
  retired = false;
  lastExit = exitOf('stopped');
  readonly #finished = deferred();
  readonly #kept: boolean;
  #slot: number;
  #reserved: number | undefined;
  #launches = 0;
  #run: ReloadableRun | undefined;
  #retiring: Promise<void> | undefined;

  constructor(replicaSet: ReplicaSet, slot: number) {
    const { name, replicas, host, isNamed } = replicaSet.config;
    this.label = replicas > 1 ? `${printable(name)} (replica ${slot})` : printable(name);
    this.restart = host.restart;
    this.limits = replicaSet.limits;
    this.replicaSet = replicaSet;
    this.#slot = slot;
    this.#kept =
      replicaSet.access.endpoint.bus.capabilities.durable &&
      (isNamed || host.restart !== 'temporary');
  }

  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  get instance(): Instance | undefined {
    return this.#run?.current.instance;
  }

  launch(): Run {
    const lastFailure =
      this.lastExit.reason === 'crashed'
        ? `The service ${describeExit(this.lastExit)}.`
        : undefined;
    const previous = this.lastExit;
    const restarts = this.#launches++;
    const run = new ReloadableRun(this.#place(this.replicaSet.standingBy, lastFailure), () =>
      this.settleIn(),
    );
    if (restarts > 0)
      run.started.then(
        () => this.retired || this.replicaSet.restarted(previous, restarts),
        () => {},
      );
    void run.exited.then((exit) => (this.lastExit = exit));
    return (this.#run = run);
  }

  /** One that is between two instances needs no reload: the next loads the code anew. */
  async reload(): Promise<void> {
    if (this.retired || !this.#run) return;
    const { host, instance } = this.replicaSet.config;
    // A call may take as long as its timeout, and must not fail because of a reload.
    const limit =
      instance.shutdownTimeout +
      (host.timeout > 0 && host.timeout < Infinity ? host.timeout : 30_000);
    await this.#reserve(this.#slot);
    try {
      await this.#run.replace(() => this.#place(true), limit);
    } finally {
      if (this.restart === 'temporary' || this.retired) await this.#reserve(undefined);
    }
  }

  async promote(): Promise<void> {
    if (!this.retired) await this.instance?.promote();
  }

  /** Ends it for good, whatever its supervisor thinks. */
  async dismiss(how: 'stop' | 'kill'): Promise<void> {
    this.retired = true;
    await (how === 'stop' ? this.#run?.stop(true) : this.#run?.kill());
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

  async #retire(): Promise<void> {
    const { config, access } = this.replicaSet;
    const { bus, peer } = access.endpoint;
    await this.#run?.exited;
    await this.#reserve(undefined);
    if (this.#kept && !config.isNamed && this.#run) {
      // Nobody will ever ask for a name that we made up, so its mailbox goes.
      const mailbox = new Connection(bus, addressOf(config.name, this.#slot));
      await mailbox.open({ ...peer, hidden: true }, false).then(
        () => mailbox.close(0),
        () => {},
      );
    }
    this.#finished.resolve();
  }

  /** Follows an instance's taking up of the name. */
  async settleIn(): Promise<void> {
    this.#slot = this.instance?.peer?.slot ?? this.#slot;
    if (this.restart !== 'temporary' && !this.replicaSet.standingBy && !this.retired)
      await this.#reserve(this.#slot);
    await this.replicaSet.announce();
  }

  async #reserve(slot: number | undefined): Promise<void> {
    const { config, access } = this.replicaSet;
    const before = this.#reserved;
    if (before === slot) return;
    this.#reserved = slot;
    // Without a reservation, callers fail during a restart instead of waiting. That is all that is lost.
    const noted = Promise.allSettled([
      slot !== undefined && reserve(access.endpoint, config.name, slot),
      before !== undefined && unreserve(access.endpoint, config.name, before),
    ]);
    await settlesWithin(noted, slot === undefined ? LEAVING_PATIENCE_MS : Infinity);
  }

  #place(standBy: boolean, lastFailure?: string): Placed {
    const { config, access, launch, args } = this.replicaSet;
    const { name, className, location, group, host: settings } = config;
    const { endpoint, parent } = access;
    const { instance: owner, at } = endpoint.contact;
    const facts = {
      className,
      runIn: settings.runIn,
      owner: { instance: owner, at },
      parent: parent?.endpoint.name,
      group,
      restarts: this.#launches - 1,
      startedAt: Date.now(),
    };
    const plan = {
      name,
      instance: uniqueId(),
      slot: this.#slot,
      kept: this.#kept,
      standBy,
      facts,
      settings,
      lastFailure,
    };
    const instance = new Instance(
      launch,
      { kind: 'service', location, args, pass: endpoint.bus.pass(), plan },
      config.instance,
    );
    instance.onJoined = (peer) => this.replicaSet.introduce(peer);
    instance.onUnsent = (frame) => endpoint.salvage(frame);
    const follow = async (): Promise<Exit> => {
      const isUp = await instance.started.then(
        () => true,
        () => false,
      );
      const about = { name, replica: plan.slot, runIn: settings.runIn, pid: instance.pid };
      if (isUp && diagnostics.start.hasSubscribers) diagnostics.start.publish(about);
      await endpoint.roster.follow(
        instance.peer ?? { instance: plan.instance, at: privateAddressOf(plan.instance) },
        instance.exited,
      );
      const exit = await instance.exited;
      if (isUp && diagnostics.exit.hasSubscribers) diagnostics.exit.publish({ ...about, exit });
      if (isUp) parent?.childEnded(instance.pid, exit);
      return exit;
    };
    return { instance, departed: follow() };
  }
}
