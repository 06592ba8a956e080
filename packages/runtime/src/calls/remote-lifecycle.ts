import { Commands } from '../bus/control/commands.ts';
import type { Verb } from '../bus/wire/entries.ts';
import type { Contact, KnownPeer } from '../bus/names/peer-record.ts';
import { errorOf, type Refusal } from '../bus/refusal.ts';
import type { Session } from '../bus/sessions/session.ts';
import { departureOf } from '../bus/control/termination.ts';
import { deferred } from '../platform/deferred.ts';
import { type Exit, exitOf } from '../platform/exit.ts';
import { hostId, signalIfThere } from '../platform/identity.ts';
import { Hold, holding } from '../platform/keep-alive.ts';
import { printable } from '../platform/report.ts';
import type { HandleState } from './handle-state.ts';
import type { Lifecycle } from './handle.ts';

const OWNER_PATIENCE_MS = 1000;

/** The life of a service that somebody else started, as far as the bus shows it. */
export class RemoteLifecycle implements Lifecycle {
  readonly childPid = undefined;
  servicePid: number | undefined;
  readonly #state: HandleState;
  readonly #onClose: () => Promise<void>;
  readonly #stopFollowing: () => void;
  readonly #restarts = new Map<number, number>();
  readonly #hold = new Hold();
  #exit = deferred<Exit>();
  #phase: 'unseen' | 'seen' | 'ended' | 'closed' = 'unseen';
  #awaited = false;
  #held = true;
  #asked: 'stop' | 'kill' | undefined;

  constructor(state: HandleState, onClose: () => Promise<void>) {
    this.#state = state;
    this.#onClose = onClose;
    this.#stopFollowing = state.route.members.onChange(() => this.#follow());
    state.onListeners = () => this.#takeInterest();
    this.#follow();
  }

  get exited(): Promise<Exit> {
    this.#awaited = true;
    this.#takeInterest();
    return this.#exit.promise;
  }

  stop(): Promise<void> {
    return holding(this.#end('stop'));
  }

  kill(): Promise<void> {
    return holding(this.#end('kill'));
  }

  async reload(): Promise<void> {
    await holding(this.#state.route.members.refresh());
    const { route } = this.#state;
    if (!route.members.expected) throw this.#error('reload', route.refusal ?? route.vacancy());
    const before = route.members.sessions;
    for (const owner of this.#owners()) {
      if (!(await this.#ask(owner, 'reload', Infinity))) {
        throw this.#error('reload', {
          code: 'ERR_IPCM_UNSUPPORTED',
          why: 'the program that started it has let it go, and only that can reload it',
        });
      }
    }
    // The owner's word can come before the bus has shown us the end of the old instances.
    const isOld = (session: Session): boolean => before.includes(session);
    await this.#state.until(() => !route.members.sessions.some(isOld), 5 * OWNER_PATIENCE_MS);
    await holding(route.members.refresh());
  }

  async close(): Promise<void> {
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    this.#stopFollowing();
    this.#hold.set(false);
    this.#state.stopMessages();
    await this.#onClose();
  }

  dispose(): Promise<void> {
    return this.close();
  }

  keepAlive(held: boolean): void {
    this.#held = held;
    this.#takeInterest();
  }

  #takeInterest(): void {
    const { emitter, route } = this.#state;
    const interested =
      this.#awaited ||
      emitter.count('exit') + emitter.count('restart') + emitter.count('message') > 0;
    this.#hold.set(
      interested && this.#held && (this.#phase === 'seen' || this.#phase === 'unseen'),
    );
    if (interested && route.members.lookups === 0) void route.members.refresh();
  }

  #follow(): void {
    const { route, endpoint } = this.#state;
    const { members } = route;
    const { sessions, lastExit } = members;
    this.servicePid = sessions[0]?.peer.pid ?? this.servicePid;
    if (members.expected) {
      // The name has been taken up again since it ended.
      if (this.#phase === 'ended') this.#exit = deferred();
      this.#phase = 'seen';
      if (sessions.length < members.list.filter((member) => member.session ?? member.owner).length)
        members.poll();
      for (const { peer } of sessions.filter((session) => session.ready))
        this.#noteRestart(peer, lastExit);
    } else if (
      this.#phase === 'seen' ||
      (this.#phase === 'unseen' && (members.lookedUp > 0 || endpoint.refusal))
    ) {
      const unknown = exitOf('crashed', this.#error('watch', route.refusal ?? route.vacancy()));
      const exit = this.#asked === 'kill' ? exitOf('killed') : (lastExit ?? unknown);
      this.#phase = 'ended';
      this.#asked = undefined;
      this.#exit.resolve(exit);
      this.#state.emit('exit', exit);
    }
    this.#takeInterest();
  }

  #noteRestart({ slot, service }: KnownPeer, exit: Exit | undefined): void {
    const restarts = service?.restarts ?? 0;
    const before = this.#restarts.get(slot) ?? restarts;
    this.#restarts.set(slot, restarts);
    if (exit && restarts > before) this.#state.emit('restart', { ...exit, restarts });
  }

  async #end(verb: 'stop' | 'kill'): Promise<void> {
    const { route, endpoint } = this.#state;
    if (verb === 'stop') await this.#state.until(() => route.isClear, 5 * OWNER_PATIENCE_MS);
    await route.members.refresh();
    if (route.refusal) throw this.#error(verb, route.refusal);
    this.#asked = verb;
    const peers = route.members.sessions.map((session) => session.peer);
    if (peers.some((peer) => !peer.service))
      throw this.#error(verb, {
        code: 'ERR_IPCM_UNSUPPORTED',
        why: 'that peer is a client, not a service',
      });
    const heeded = new Set<string>();
    await Promise.all(
      this.#owners().map(
        async (owner) =>
          (await this.#ask(owner, verb, OWNER_PATIENCE_MS)) && heeded.add(owner.instance),
      ),
    );
    for (const peer of peers.filter(({ service }) => !heeded.has(service!.owner.instance))) {
      if (verb === 'kill' && peer.service!.runIn === 'process' && peer.host === hostId())
        signalIfThere(peer.pid, 'SIGKILL');
      else void Commands.of(endpoint).ask(peer, verb, OWNER_PATIENCE_MS);
    }
    await Promise.all(peers.map((peer) => departureOf(endpoint, peer)));
    await route.members.refresh();
  }

  #owners(): Contact[] {
    const owners = this.#state.route.members.list.flatMap(
      ({ session, owner }) => session?.peer.service?.owner ?? owner ?? [],
    );
    return [...new Map(owners.map((owner) => [owner.instance, owner])).values()];
  }

  /** Whether the owner still has the service, and has done as asked. */
  async #ask(owner: Contact, verb: Verb, limit: number): Promise<boolean> {
    const { endpoint, route } = this.#state;
    return Boolean(
      (await Commands.of(endpoint).ask(owner, verb, limit, route.members.name))?.value,
    );
  }

  #error(verb: string, refusal: Refusal): Error {
    return errorOf(`The request to ${verb} ${printable(this.#state.route.members.name)}`, refusal);
  }
}
