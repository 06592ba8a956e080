import type { StateRow } from '@ipcm/protocol-base';
import { clock, real, type Timer } from '../platform/clock.ts';
import { coalesced } from '../platform/deferred.ts';
import type { Reads } from './reads.ts';
import { idOf, type RecordValue, rowOf, spellKey, spellName } from './rows.ts';
import type { Shards } from './shards.ts';

const PAGE = 512;
const PRUNE_AT_MOST_EVERY_MS = 1000;
// After a long outage, a sender repeats casts whose records have expired meanwhile.
const GRACE_AFTER_START_MS = 10 * 60_000;

/** The name of the record for a caller's idempotency key. All others are for casts, mail and timers. */
export const callerRecord = (idempotencyKey: string): string => `key ${idempotencyKey}`;

/** One record, which every turn that needs it shares until the last of them is committed. */
export interface RecordUse {
  /** Resolves once `value` has been read. */
  readonly loaded?: Promise<void>;
  value: RecordValue | undefined;
  users: number;
}

/** For a message that is known to have none. */
export const noRecord = (): RecordUse => ({ value: undefined, users: 0 });

/** The records of what has been done, which keep a repeated message from having its effect twice. */
export class Records {
  readonly #reads: Reads;
  readonly #shards: Shards;
  readonly #window: number;
  readonly #prunesFrom: number;
  /** Those that were written since the pruning read its page. */
  #rewritten: Set<string> | undefined;
  #timer: Timer | undefined;
  #pruneAt = Infinity;

  constructor(reads: Reads, shards: Shards, window: number) {
    this.#reads = reads;
    this.#shards = shards;
    this.#window = Math.ceil(Math.min(window, Number.MAX_SAFE_INTEGER / 2));
    this.#prunesFrom = Date.now() + Math.min(window, GRACE_AFTER_START_MS);
  }

  read(key: string, name: string): RecordUse {
    const id = { kind: 'record', key: spellKey(key), name: spellName(name) } as const;
    const loaded = this.#reads.find(id).then(([row]) => {
      const hasExpired = name.startsWith(callerRecord('')) && row && row.due <= Date.now();
      if (row && !hasExpired) use.value = JSON.parse(row.value);
    });
    loaded.catch(() => {});
    const use: RecordUse = { loaded, value: undefined, users: 0 };
    return use;
  }

  rowFor(key: string, name: string, value: RecordValue): StateRow {
    const row = rowOf('record', key, name, Date.now() + this.#window, value);
    this.#rewritten?.add(idOf(row));
    this.pruneBy(row.due);
    return row;
  }

  pruneBy(due: number): void {
    const at = Math.max(due, this.#prunesFrom);
    if (at >= this.#pruneAt) return;
    clock.cancel(this.#timer);
    this.#pruneAt = at;
    this.#timer = clock.after(Math.max(at - Date.now(), 0) + PRUNE_AT_MOST_EVERY_MS, this.#prune);
  }

  close(): void {
    clock.cancel(this.#timer);
    this.#pruneAt = -Infinity;
  }

  readonly #prune = coalesced(async () => {
    if (this.#pruneAt === -Infinity) return;
    this.#pruneAt = Infinity;
    try {
      while (await this.#prunePage()) await new Promise(real.setImmediate);
    } catch {
      // The turns meet the same trouble with the store, and report it.
      this.pruneBy(Date.now());
    }
    this.#rewritten = undefined;
  });

  /** True if there may be more. */
  async #prunePage(): Promise<boolean> {
    const { held: shards, committer } = this.#shards;
    if (shards.length === 0) return false;
    const rewritten = (this.#rewritten = new Set());
    // What was written before that is in the store by the time that the page is read.
    await committer.group.outcome.promise;
    const rows = await this.#reads.list({ kind: 'record', shards, limit: PAGE });
    const now = Date.now();
    for (const row of rows)
      if (row.due <= now && this.#shards.holds(row.shard) && !rewritten.has(idOf(row)))
        committer.group.delete(row);
    const next = rows.find(({ due }) => due > now);
    if (next) this.pruneBy(next.due);
    return !next && rows.length === PAGE;
  }
}
