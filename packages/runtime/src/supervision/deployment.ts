import { IpcmError } from '@ipcm/protocol-base';
import { LEAVING_PATIENCE_MS } from '../bus/connection.ts';
import { Commands } from '../bus/control/commands.ts';
import type { Verb } from '../bus/wire/entries.ts';
import type { KnownPeer } from '../bus/names/peer-record.ts';
import { errorOf, failureOf, goneBy, STOPPING } from '../bus/refusal.ts';
import { isServing } from '../bus/sessions/members.ts';
import type { Route } from '../bus/sessions/route.ts';
import { HANDLE_CLOSED, receivePeersAt } from '../calls/attach.ts';
import { HandleState } from '../calls/handle-state.ts';
import { Handle, type Lifecycle } from '../calls/handle.ts';
import { handleExporter, ONLY_ARGUMENTS } from '../calls/references/handles.ts';
import type { Encoded } from '../codec/codec.ts';
import type { ReloadStage } from '../lifecycle/dependants.ts';
import { type Ending, killed, type Standby, stopped } from '../lifecycle/ending.ts';
import { inlineLauncher } from '../placement/inline.ts';
import { freeze } from '../placement/orders.ts';
import { launchProcess } from '../placement/process.ts';
import { launchThread } from '../placement/thread.ts';
import type { Launch } from '../placement/runner.ts';
import type { StopsWith } from '../bus/wire/entries.ts';
import { clock, settlesWithin } from '../platform/clock.ts';
import { coalesced } from '../platform/deferred.ts';
import { diagnostics } from '../platform/diagnostics.ts';
import type { Exit } from '../platform/exit.ts';
import { Hold, holding } from '../platform/keep-alive.ts';
import { log } from '../platform/report.ts';
import type { Starter } from '../service/starter-types.ts';
import type { RestartLimits } from '../service/settings.ts';
import type { ServiceConfig } from './service-config.ts';
import type { BusAccess } from './bus-access.ts';
import { type ReplicaSet, Replica } from './replica.ts';
import { RetiredMail } from './retired-mail.ts';

// An instance that has said that it is ready greets at once, unless a timer of its own has blocked it.
const GREETING_MS = 1000;

/** One service under one name, for as long as its replicas are restarted: what its Handle acts on. */
export class Deployment implements ReplicaSet, Lifecycle {
  readonly config: ServiceConfig;
  readonly access: BusAccess;
  readonly route: Route;
  readonly launch: Launch;
  readonly args: Encoded;
  readonly limits: RestartLimits;
  readonly replicas: Replica[];
  readonly handle: Handle;
  /** The same as `exited`, without counting as a look at it. */
  readonly finished: Promise<Exit>;
  readonly kept: boolean;
  /** Set once it has been told to stop, or killed. */
  dismissed = false;
  readonly #state: HandleState;
  readonly #hold = new Hold();
  readonly #undo: (() => void)[];
  readonly #retiredMail: RetiredMail | undefined;
  readonly #isNameFree: boolean;
  #awaitsPromotion: boolean;
  #phase: 'new' | 'live' | 'over' = 'new';
  #observed = false;
  /** The instance that the route knows of without a lookup. */
  #introduced: string | undefined;

  /** `limits` are those that it does not share with its supervisor's other children. */
  constructor(
    config: ServiceConfig,
    access: BusAccess,
    starter: Starter,
    limits: RestartLimits,
    isNameFree: boolean,
  ) {
    const { name, host, instance, Class } = config;
    const { endpoint, parent } = access;
    const { bus } = endpoint;
    bus.checkReach(host.runIn);
    if (instance.detached && parent)
      throw new IpcmError(
        'ERR_IPCM_UNSUPPORTED',
        `Cannot start ${instance.label} detached: a nested service ends with its parent.`,
      );
    try {
      this.args = freeze(config.args, 'args', bus.codec, handleExporter(bus.info, ONLY_ARGUMENTS));
    } catch (error) {
      throw errorOf(`The start of ${instance.label}`, failureOf(error));
    }
    this.config = config;
    this.access = access;
    this.limits = limits;
    this.kept = bus.capabilities.durable && (config.isNamed || host.restart !== 'temporary');
    this.#isNameFree = isNameFree;
    this.#awaitsPromotion = this.reloadStage !== 'promoted';
    this.launch = {
      process: launchProcess,
      thread: launchThread,
      inline: inlineLauncher(bus, starter, Class),
    }[host.runIn];
    // Within a service, calls and plain messages to one name share a route, and so an order.
    this.route = parent ? endpoint.routes.to(name) : endpoint.routes.open(name);
    this.route.users++;
    this.#state = new HandleState(endpoint, this.route);
    receivePeersAt(endpoint);
    this.replicas = Array.from({ length: config.replicas }, (_, slot) => new Replica(this, slot));
    this.handle = new Handle(this.#state, this, host.timeout);
    const obey = (verb: Verb): unknown =>
      verb === 'reload' ? this.reload() : void (verb === 'kill' ? this.kill() : this.stop());
    this.#undo = [Commands.of(endpoint).take(name, obey), this.#state.stopMessages];
    if (this.kept) this.#retiredMail = this.#watchRetiredMail();
    if (instance.detached && bus.ownership) this.#undo.push(bus.ownership.retain());
    this.keepAlive(!parent && !instance.detached);
    this.finished = Promise.all(this.replicas.map((replica) => replica.finished)).then(() =>
      holding(this.#conclude()),
    );
  }

  get exited(): Promise<Exit> {
    this.#observed = true;
    return this.finished;
  }

  /** Whether anyone has learnt, or will learn, of a failure. */
  get isObserved(): boolean {
    return this.#observed || this.#state.emitter.count('exit') > 0 || this.route.hasToldOfDeath;
  }

  get childPid(): number | undefined {
    return this.replicas[0]!.instance?.childPid;
  }

  get servicePid(): number | undefined {
    return this.replicas[0]!.instance?.pid;
  }

  get reloadStage(): ReloadStage {
    return this.access.parent?.dependants.reloadStage ?? 'promoted';
  }

  get standsBy(): boolean {
    return this.reloadStage !== 'promoted' && !this.#isNameFree;
  }

  get stopsWith(): StopsWith | undefined {
    return this.config.group && this.replicas.flatMap(({ liveIds }) => [...liveIds]);
  }

  // A key must have its one replica, and its old mail must be there, before the name can be reached.
  beforeStart(): Promise<void> | undefined {
    if (this.#phase !== 'new') return undefined;
    this.#phase = 'live';
    const { name, group, isNamed } = this.config;
    if (this.standsBy || group === 'open' || !(group || (this.kept && isNamed))) return undefined;
    const prepare = async (): Promise<void> => {
      const { roster } = this.access.endpoint;
      const [peers, mailboxes] = await Promise.all([roster.find(name), roster.unheld(name)]);
      const hasRetired = mailboxes.some(({ slot }) => slot >= this.replicas.length);
      if (peers.some((peer) => peer.active) || !(group || hasRetired)) return;
      await Promise.all(this.replicas.map((replica) => replica.reserve()));
      if (hasRetired && this.replicas.every(({ slot }) => peers.some((peer) => peer.slot === slot)))
        await this.#retiredMail?.forward();
    };
    // The instance is about to meet the same trouble with the bus, and says what it is.
    return prepare().catch(() => {});
  }

  // What was sent before a stop is owed an answer, also if it is still waiting here for credit.
  beforeEnd({ abrupt, successor, deadline }: Ending): Promise<void> | undefined {
    const { route } = this;
    if (abrupt || successor !== 'none') return undefined;
    if (!this.access.parent) route.refuseMore(STOPPING);
    const isSent = (): boolean =>
      route.isClear || route.members.sessions.every(({ phase }) => phase === 'closing');
    return isSent() ? undefined : this.#state.until(isSent, (deadline - clock.now()) / 2);
  }

  introduce(peer: KnownPeer): void {
    const { members } = this.route;
    if (members.lookups > 0 || this.config.group || this.standsBy) return;
    this.#introduced = peer.instance;
    members.introduce(peer);
  }

  async announce(): Promise<void> {
    const { members } = this.route;
    const peers = this.replicas.flatMap(
      ({ instance, retired }) => (!retired && instance?.peer) || [],
    );
    this.route.hasToldOfDeath = false;
    members.standIns = this.standsBy ? peers : undefined;
    if (peers.length !== 1 || peers[0]!.instance !== this.#introduced)
      await holding(members.refresh());
    await this.#state.until(
      () =>
        members.sessions.every(
          ({ phase, ready, peer }) =>
            phase === 'closing' ||
            ready ||
            !peers.some(({ instance }) => instance === peer.instance),
        ),
      GREETING_MS,
    );
    if (!this.standsBy) void this.#retiredMail?.forward();
  }

  restarted(previous: Exit, restarts: number): void {
    if (diagnostics.restart.hasSubscribers)
      diagnostics.restart.publish({ name: this.config.name, exit: previous, restarts });
    this.#state.emit('restart', { ...previous, restarts });
  }

  /** Has callers wait for the names of these replicas, and of all below them, and gives them all. */
  async prepare(): Promise<Standby[]> {
    const { name } = this.config;
    // To take a free name for held costs only a wait, which is no reason to fail the reload.
    const isNew = this.standsBy && (await this.access.endpoint.isVacant(name).catch(() => false));
    if (this.standsBy) await Promise.all(this.replicas.map((replica) => replica.reserve()));
    // One that has died meanwhile is its supervisor's business.
    const prepared = this.replicas.map(({ instance }) => instance?.prepare().catch(() => []) ?? []);
    const standbys = (await Promise.all(prepared)).flat();
    return standbys.map((each) => (isNew && each.name === name ? { ...each, isNew } : each));
  }

  async promote(): Promise<void> {
    if (!this.#awaitsPromotion) return;
    this.#awaitsPromotion = false;
    await Promise.allSettled(this.replicas.map(({ instance }) => instance?.promote()));
    for (const replica of this.replicas) await replica.onNamed();
  }

  stop(): Promise<void> {
    return this.#dismiss(stopped());
  }

  kill(): Promise<void> {
    return this.#dismiss(killed());
  }

  readonly reload = coalesced(async () => {
    const { host, instance } = this.config;
    if (host.runIn === 'inline') {
      throw new IpcmError(
        'ERR_IPCM_UNSUPPORTED',
        `Cannot reload ${instance.label}: an inline service shares its host's modules, which Node loads only once.`,
      );
    }
    if (this.replicas.every(({ retired }) => retired))
      throw errorOf(`The reload of ${instance.label}`, this.route.refusal ?? STOPPING);
    // It has only just loaded its code, and the name is not its to hand over yet.
    if (this.reloadStage !== 'promoted') return;
    for (const replica of this.replicas) await holding(replica.reload());
  });

  async close(): Promise<void> {
    this.keepAlive(false);
    if (this.access.parent) return;
    await this.route.cleared();
    await this.access.endpoint.flushed();
    this.route.close(HANDLE_CLOSED);
  }

  dispose(): Promise<void> {
    return this.stop();
  }

  keepAlive(held: boolean): void {
    this.#hold.set(held && this.#phase !== 'over');
  }

  /** A detached service is left to itself. */
  async endWithStarter(ending: Ending): Promise<void> {
    if (!this.config.instance.detached || this.#phase === 'over') return this.#dismiss(ending);
    await this.close();
    await this.#retiredMail?.close();
    this.#phase = 'over';
    await Promise.all(this.replicas.map((replica) => replica.letGo()));
    await this.access.release(true);
  }

  async #dismiss(ending: Ending): Promise<void> {
    this.dismissed = true;
    const dismissals = this.replicas.map((replica) => replica.dismiss(ending));
    await holding(Promise.all([...dismissals, this.finished]));
  }

  #watchRetiredMail(): RetiredMail {
    const { members } = this.route;
    const mail = new RetiredMail(this.access.endpoint, this.config.name, (slot) => {
      const readers = this.replicas.filter(({ retired }) => !retired);
      if (readers.every(({ instance }) => instance?.ending)) return undefined;
      return readers.some((replica) => replica.slot === slot);
    });
    const look = (): unknown =>
      members.list.some((member) => member.peer?.active === false && !isServing(member)) &&
      members.list.some(isServing) &&
      mail.forward();
    if (this.config.group) this.#undo.push(members.onChange(look));
    return mail;
  }

  async #conclude(): Promise<Exit> {
    const exits = this.replicas.map((replica) => replica.lastExit);
    const exit = exits.find(({ reason }) => reason === 'crashed') ?? exits[0]!;
    const { route, access } = this;
    this.#phase = 'over';
    await this.#retiredMail?.close();
    if (!this.config.isNamed) await this.#retiredMail?.removeAll().catch(() => {});
    route.users--;
    route.members.standIns = undefined;
    if (access.parent) await settlesWithin(route.members.refresh(), LEAVING_PATIENCE_MS);
    else route.close(goneBy(exit));
    for (const undo of this.#undo) undo();
    await access.release().catch((error) => log('Could not remove the bus:', error));
    this.keepAlive(false);
    this.#state.emit('exit', exit);
    return exit;
  }
}
