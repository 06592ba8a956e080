import type { StateConnection } from '@ipcm/protocol-base';
import type { Endpoint } from '../bus/endpoint.ts';
import { memberForShard, SHARDS } from '../bus/sessions/choice.ts';
import { isServing, type Members } from '../bus/sessions/members.ts';
import { pause, real } from '../platform/clock.ts';
import { Condition } from '../platform/condition.ts';
import { coalesced } from '../platform/deferred.ts';
import { summaryOf, warn } from '../platform/report.ts';
import { Committer } from './committer.ts';

const ALL = Array.from({ length: SHARDS }, (_, shard) => shard);
const RETRY_MS = { min: 5, max: 100 };
// Longer than a host takes to give a shard up, unless it is blocked.
const HOLDER_PATIENCE_MS = 10_000;
// A caller may have heard of a change in the replicas before we have.
const NEWS_MS = 20;

/** What a host does as shards come and go. */
export interface ShardEvents {
  /** Before any of their keys wakes. Gives what is to be done once they are held. */
  acquiring(shards: number[]): Promise<() => void>;
  /**
   * Resolves once all that senders had sent for some shards has arrived. Gives the function that puts
   * the keys of one to sleep, which must be called in the same tick.
   */
  leaving(): Promise<(shard: number) => Promise<void>>;
  /** Another host may own them already. */
  lost(): void;
}

/**
 * Which shards a host owns. The bus decides which it wants, by the same rule by which callers choose a
 * replica, and the store decides which it has: one lease at a time holds a shard.
 */
export class Shards {
  /** Replaced, along with its lease, whenever that has been revoked. */
  committer: Committer;
  readonly #store: StateConnection;
  readonly #endpoint: Endpoint;
  readonly #events: ShardEvents;
  /** Unset without replicas. */
  readonly #members: Members | undefined;
  readonly #owned = new Map<number, 'held' | 'leaving' | 'releasing'>();
  /** The other leases that hold what we want: when we first saw that, and since when they owe it. */
  readonly #otherLeases = new Map<string, { seenAt: number; owesSince: number }>();
  readonly #shutdownTimeout: number;
  readonly #changes = new Condition();
  #wanted = new Set<number>();
  #phase: 'standby' | 'serving' | 'ending' = 'standby';
  #leases = 0;
  #created: Committer | undefined;
  #pauseMs = 0;
  #retry: NodeJS.Timeout | undefined;
  #earlierCommits = 0;

  constructor(
    store: StateConnection,
    endpoint: Endpoint,
    events: ShardEvents,
    shutdownTimeout: number,
  ) {
    this.#shutdownTimeout = shutdownTimeout;
    this.#store = store;
    this.#endpoint = endpoint;
    this.#events = events;
    this.committer = this.#newCommitter();
    if (!endpoint.peer.service!.group) return;
    const route = endpoint.routes.to(endpoint.name);
    route.users++;
    this.#members = route.members;
    route.members.onChange(() => this.#choose());
  }

  get held(): number[] {
    return ALL.filter((shard) => this.holds(shard));
  }

  get commits(): number {
    return this.#earlierCommits + this.committer.commits;
  }

  /** Whether its keys may wake here. */
  holds(shard: number): boolean {
    const phase = this.#owned.get(shard);
    return phase === 'held' || phase === 'leaving';
  }

  /** Resolves after the first try for the shards. */
  async serve(): Promise<void> {
    if (this.#phase !== 'standby') return;
    await this.#members?.refresh();
    if (this.#phase !== 'standby') return;
    this.#phase = 'serving';
    this.#choose();
    await this.#acquire();
  }

  /** Waits for a shard that is on its way here. False if it belongs to another host. */
  async obtain(shard: number): Promise<boolean> {
    await this.#changes.until(() => this.#phase !== 'standby');
    if (!this.#wanted.has(shard) && !this.holds(shard))
      await Promise.all([this.#members?.refresh(), pause(NEWS_MS)]);
    await this.#changes.until(() => this.holds(shard) || !this.#wanted.has(shard));
    return this.holds(shard);
  }

  /** Gives up every shard in order. Resolves once they are free. */
  async leave(): Promise<void> {
    this.#phase = 'ending';
    this.#choose();
    await this.#changes.until(() => this.#owned.size === 0);
  }

  /** Commits nothing more. */
  async close(): Promise<void> {
    this.#phase = 'ending';
    this.#wanted.clear();
    const { committer } = this;
    committer.abandon();
    await this.#store.revoke(committer.lease);
  }

  #newCommitter(): Committer {
    const lease = `${this.#endpoint.contact.instance}_${++this.#leases}`;
    return new Committer(this.#store, lease, () => {
      if (this.committer.lease !== lease) return;
      this.#earlierCommits = this.commits;
      this.committer = this.#newCommitter();
      this.#owned.clear();
      this.#events.lost();
      this.#changes.notify();
      void this.#acquire();
    });
  }

  #choose(): void {
    const members = this.#members;
    const { slot } = this.#endpoint.peer;
    const isOurs = (shard: number): boolean =>
      !members || memberForShard(members.list, shard)?.slot === slot;
    const before = this.#wanted;
    this.#wanted = new Set(this.#phase === 'serving' ? ALL.filter(isOurs) : []);
    // No event says that a replica which was to be restarted will not be.
    if (members?.list.some((member) => !member.session && isServing(member))) members.poll();
    const unwanted = ALL.filter(
      (each) => this.#owned.get(each) === 'held' && !this.#wanted.has(each),
    );
    if (unwanted.length > 0) void this.#release(unwanted);
    // Each try looks the members up, which leads here. What was missing before waits for the next try.
    if (this.#missing.some((shard) => !before.has(shard))) void this.#acquire();
    this.#changes.notify();
  }

  get #missing(): number[] {
    return [...this.#wanted].filter((shard) => !this.#owned.has(shard));
  }

  readonly #acquire = coalesced(async () => {
    try {
      if (this.#missing.length > 0) await this.#tryFor(this.#missing);
    } catch (error) {
      warn(`Could not take over the keys of entities: ${summaryOf(error)}`);
    }
    if (this.#missing.length === 0) return void ((this.#pauseMs = 0), this.#otherLeases.clear());
    this.#pauseMs = Math.min(this.#pauseMs * 2 || RETRY_MS.min, RETRY_MS.max);
    real.clearTimeout(this.#retry);
    this.#retry = real.setTimeout(this.#acquire, this.#pauseMs).unref();
  });

  async #tryFor(shards: number[]): Promise<void> {
    if (this.#created !== this.committer) {
      // One whose creation may or may not have happened is never used.
      const fresh = (this.committer = this.#newCommitter());
      await this.#store.createLease(fresh.lease);
      this.#created = fresh;
    }
    const { committer } = this;
    const holders = await this.#store.acquire(committer.lease, shards);
    const taken = shards.filter((shard) => holders.get(shard) === committer.lease);
    const begin = taken.length > 0 ? await this.#events.acquiring(taken) : undefined;
    if (committer !== this.committer) return;
    // Only a lease that has been revoked leaves a free shard.
    if (holders.size < shards.length) return committer.abandon();
    for (const shard of taken) this.#owned.set(shard, 'held');
    begin?.();
    if (begin) this.#choose();
    for (const lease of new Set(holders.values()))
      if (lease !== committer.lease && (await this.#isOverdue(lease)))
        await this.#store.revoke(lease);
  }

  // It takes an answer from the bus, so a host that is cut off from that takes nothing from the others.
  async #isOverdue(lease: string): Promise<boolean> {
    const { roster, name, contact } = this.#endpoint;
    const instance = lease.slice(0, lease.lastIndexOf('_'));
    const now = real.now();
    const times = this.#otherLeases.get(lease) ?? { seenAt: now, owesSince: now };
    this.#otherLeases.set(lease, times);
    await this.#members?.refresh();
    const isThere = await roster.has(name, instance);
    if (this.#missing.length === 0) return false;
    if (instance === contact.instance || !isThere) return true;
    const session = this.#members?.sessions.find(({ peer }) => peer.instance === instance);
    // One that has yet to hear of its stop owes nothing so far. The wait for that needs a limit of its
    // own, since nobody kills a blocked host that only the bus has told to stop.
    const isUnaware = session?.stopsToo && !session.ending;
    if (isUnaware && now - times.seenAt < this.#shutdownTimeout) times.owesSince = now;
    return real.now() - times.owesSince > HOLDER_PATIENCE_MS;
  }

  async #release(shards: number[]): Promise<void> {
    const { committer } = this;
    for (const shard of shards) this.#owned.set(shard, 'leaving');
    const putToSleep = await this.#events.leaving();
    const release = async (shard: number): Promise<void> => {
      if (committer !== this.committer) return;
      if (this.#wanted.has(shard)) return void this.#owned.set(shard, 'held');
      this.#owned.set(shard, 'releasing');
      await putToSleep(shard);
      const { group } = committer;
      group.release.push(shard);
      await group.outcome.promise;
      if (committer === this.committer) this.#owned.delete(shard);
      if (this.#wanted.has(shard)) void this.#acquire();
      this.#changes.notify();
    };
    // A store that takes no release can still let the lease run out.
    await Promise.all(shards.map(release)).catch(() => committer.abandon());
  }
}
