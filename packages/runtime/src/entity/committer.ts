import { hasCode, type RowId, type StateConnection, type StateRow } from '@ipcm/protocol-base';
import { failureOf, Refused } from '../bus/refusal.ts';
import { inCleanContext } from '../platform/async-context.ts';
import { pause, real } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { holding } from '../platform/keep-alive.ts';
import { Queue } from '../platform/queue.ts';
import { log, summaryOf, warn } from '../platform/report.ts';
import { idOf } from './rows.ts';

// After a commit, no other host can take our shards for this long, so reads need not ask the store.
// It is also how long the keys of a host that is killed can wait.
const LEASE_MS = 1500;
// The store's clock may run faster than ours.
const TRUSTED_MS = 0.9 * LEASE_MS;
const GROUP_LIMIT = { rows: 2000, length: 4 * 2 ** 20 };
const RETRY_MS = { min: 20, max: 500 };

export const takenOver = (): Refused =>
  new Refused({
    code: 'ERR_IPCM_PEER_GONE',
    why: 'its host lost the key to another before the turn was known to be committed',
  });

/** The changes of the turns that are committed together. */
export class CommitGroup {
  readonly put = new Map<string, StateRow>();
  readonly remove = new Map<string, RowId>();
  readonly release: number[] = [];
  /** Run in order once it is committed, before any reply leaves. */
  readonly effects: (() => void)[] = [];
  readonly outcome = deferred();
  phase: 'pending' | 'committed' | 'failed' = 'pending';
  length = 0;

  write(row: StateRow): void {
    const id = idOf(row);
    this.length += row.value.length - (this.put.get(id)?.value.length ?? 0);
    this.remove.delete(id);
    this.put.set(id, row);
  }

  delete({ kind, key, name }: RowId): void {
    const row = { kind, key, name };
    this.put.delete(idOf(row));
    this.remove.set(idOf(row), row);
  }

  get isFull(): boolean {
    return (
      this.put.size + this.remove.size >= GROUP_LIMIT.rows || this.length >= GROUP_LIMIT.length
    );
  }

  settle(error?: Refused): void {
    this.phase = error ? 'failed' : 'committed';
    // A key remembers its last group, which must not keep every row alive.
    this.put.clear();
    this.remove.clear();
    const effects = this.effects.splice(0);
    if (error) return this.outcome.reject(error);
    for (const effect of effects) {
      try {
        effect();
      } catch (failure) {
        // It is committed all the same, and its callers must hear so.
        log('What was to follow a commit of entities failed:', failure);
      }
    }
    this.outcome.resolve();
  }
}

/** Commits under one lease, a group at a time: while one is on its way, the next fills. */
export class Committer {
  readonly lease: string;
  /** The count of commits that wrote something. */
  commits = 0;
  readonly #store: StateConnection;
  readonly #onLost: () => void;
  readonly #waiting = new Queue<CommitGroup>();
  #filling: CommitGroup | undefined;
  #sequence = 0;
  #sentAt = { monotonic: -Infinity, wall: -Infinity };
  #phase: 'idle' | 'committing' | 'lost' = 'idle';

  constructor(store: StateConnection, lease: string, onLost: () => void) {
    this.#store = store;
    this.lease = lease;
    this.#onLost = onLost;
  }

  /** The group that takes changes now. Asking for it commits it, also if it stays empty. */
  get group(): CommitGroup {
    if (!this.#filling || this.#filling.isFull) {
      this.#filling = new CommitGroup();
      if (this.#phase === 'lost') this.#filling.settle(takenOver());
      else this.#waiting.push(this.#filling);
    }
    if (this.#phase === 'idle') {
      this.#phase = 'committing';
      void holding(inCleanContext(() => this.#commitAll()));
    }
    return this.#filling;
  }

  /** The commit to wait for before answering from memory, if the lease does not vouch for that now. */
  confirmation(): CommitGroup | undefined {
    // The monotonic clock stands still while a machine sleeps.
    const age = Math.max(real.now() - this.#sentAt.monotonic, Date.now() - this.#sentAt.wall);
    if (age >= TRUSTED_MS) return this.group;
    if (age >= TRUSTED_MS / 2 && this.#phase === 'idle') void this.group;
    return undefined;
  }

  /** Commits nothing more, and fails what waits. */
  abandon(): void {
    if (this.#phase === 'lost') return;
    this.#phase = 'lost';
    this.#sentAt.monotonic = -Infinity;
    this.#failWaiting(takenOver());
    this.#onLost();
  }

  async #commitAll(): Promise<void> {
    while (this.#waiting.size > 0) {
      // So that the turns of all the messages that have arrived join this commit.
      await new Promise(real.setImmediate);
      const group = this.#waiting.shift();
      if (group === this.#filling) this.#filling = undefined;
      if (group) await this.#commit(group);
    }
    if (this.#phase === 'committing') this.#phase = 'idle';
  }

  async #commit(group: CommitGroup): Promise<void> {
    const commit = {
      lease: this.lease,
      sequence: ++this.#sequence,
      validFor: LEASE_MS,
      put: [...group.put.values()],
      remove: [...group.remove.values()],
      release: group.release,
    };
    // A repeat does not renew the lease, so it counts from the first try.
    const sentAt = { monotonic: real.now(), wall: Date.now() };
    for (let pauseMs = 0; this.#phase !== 'lost';) {
      try {
        if (!(await this.#store.commit(commit))) break;
        if (commit.put.length + commit.remove.length > 0) this.commits++;
        if (this.#phase === 'committing') this.#sentAt = sentAt;
        return group.settle();
      } catch (error) {
        const isUnknown = hasCode(error, 'ERR_IPCM_UNREACHABLE');
        // An earlier try may yet be applied, and only the end of the lease rules that out.
        if (!isUnknown && pauseMs > 0) break;
        if (!isUnknown) return this.#refuse(group, error);
        warn(`Waiting for the store of the entities: ${summaryOf(error)}`);
        await pause((pauseMs = Math.min(pauseMs * 2 || RETRY_MS.min, RETRY_MS.max)));
      }
    }
    group.settle(takenOver());
    this.abandon();
  }

  // The turns behind it may have seen its changes.
  #refuse(group: CommitGroup, error: unknown): void {
    const why = `the store refused the change, and nothing was changed: ${failureOf(error).why}`;
    const refused = new Refused({ code: 'ERR_IPCM_BAD_STORE', why });
    group.settle(refused);
    this.#failWaiting(refused);
  }

  #failWaiting(error: Refused): void {
    this.#filling = undefined;
    for (const group of this.#waiting.drain()) group.settle(error);
  }
}
