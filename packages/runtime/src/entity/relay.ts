import type { StateRow } from '@ipcm/protocol-base';
import { Refused } from '../bus/refusal.ts';
import { SHARDS } from '../bus/sessions/choice.ts';
import { pause, real } from '../platform/clock.ts';
import { Condition } from '../platform/condition.ts';
import { uniqueId } from '../platform/identity.ts';
import type { ServiceContext } from '../service/context.ts';
import type { Arrivals } from './arrivals.ts';
import { deliverOverBus } from './bus-delivery.ts';
import type { CommitGroup } from './committer.ts';
import type { DeadLetters } from './dead-letters.ts';
import { Pair, PendingCast } from './pair.ts';
import type { Reads } from './reads.ts';
import { type CastValue, type DeadValue, readKey, rowOf } from './rows.ts';
import type { Shards } from './shards.ts';
import type { Values } from './values.ts';

const PAGE = 512;
const MAX_PENDING = 100_000;
const REMOVE_AGAIN_MS = 1000;

interface RelayParts {
  readonly context: ServiceContext;
  readonly reads: Reads;
  readonly shards: Shards;
  readonly arrivals: Arrivals;
  readonly values: Values;
}

interface Delivered {
  readonly row: StateRow;
  /** Set if it could not be, after all. */
  readonly letter: DeadValue | undefined;
}

/** Keeps the casts that turns have committed until their receivers have them, and then removes them. */
export class Relay {
  readonly #parts: RelayParts;
  readonly #deadLetters: DeadLetters;
  readonly #pairs = new Map<string, Pair>();
  /** Those whose next batch is about to go. */
  readonly #due: Pair[] = [];
  /** For each shard, how often it has been dropped. */
  readonly #drops = new Uint32Array(SHARDS);
  readonly #changes = new Condition();
  /** The delivered casts whose rows one commit removes. */
  #removal: { group: CommitGroup; casts: Delivered[] } | undefined;
  #pending = 0;
  #order = 0;

  constructor(parts: RelayParts, deadLetters: DeadLetters) {
    this.#parts = parts;
    this.#deadLetters = deadLetters;
  }

  checkRoom(): void {
    if (this.#pending < MAX_PENDING) return;
    const why = `${MAX_PENDING} casts of its host's entities are waiting for their receivers`;
    throw new Refused({ code: 'ERR_IPCM_MAILBOX_FULL', why });
  }

  stage(key: string, group: CommitGroup, cast: CastValue): void {
    const row = rowOf('cast', key, uniqueId(), ++this.#order, cast);
    group.write(row);
    const drops = this.#drops[row.shard];
    // A slow commit can end after its shard has been left to the next owner, which will send this.
    group.effects.push(
      () => drops === this.#drops[row.shard] && this.#add(new PendingCast(row, cast, false)),
    );
  }

  /** Takes up what the last owner of these shards had not delivered, ahead of anything new. */
  async recover(shards: number[]): Promise<() => void> {
    const { reads } = this.#parts;
    const rows: StateRow[] = [];
    for (
      let page;
      (page = await reads.list({ kind: 'cast', shards, after: rows.at(-1), limit: PAGE }));
    ) {
      rows.push(...page);
      if (page.length < PAGE) break;
    }
    this.#order = Math.max(this.#order, rows.at(-1)?.due ?? 0);
    return () =>
      rows.forEach((row) => this.#add(new PendingCast(row, JSON.parse(row.value), true)));
  }

  /** Leaves to the store the casts of a shard, or of all. */
  drop(shard?: number): void {
    for (const each of shard === undefined ? this.#drops.keys() : [shard]) this.#drops[each]!++;
    for (const pair of this.#pairs.values()) {
      if (shard !== undefined && pair.shard !== shard) continue;
      pair.isDropped = true;
      this.#pending -= pair.queue.size;
      this.#pairs.delete(pair.id);
    }
    this.#changes.notify();
  }

  /** Resolves once no cast of a shard's is under way to another service, or at `by`. */
  async flushed(shard: number, by: number): Promise<void> {
    const isUnderWay = (pair: Pair): boolean =>
      pair.shard === shard && !pair.isFailing && pair.to !== this.#parts.context.name;
    await this.#changes.until(
      () => ![...this.#pairs.values()].some(isUnderWay),
      () => by,
    );
  }

  #add(pending: PendingCast): void {
    const { row, cast } = pending;
    const id = JSON.stringify([row.key, cast.to, cast.key]);
    let pair = this.#pairs.get(id);
    if (!pair) {
      this.#pairs.set(id, (pair = new Pair(id, pending)));
      this.#schedule(pair);
    }
    pair.queue.push(pending);
    this.#pending++;
  }

  // The replies of a commit leave first, so that they neither wait for a receiver nor die with it.
  #schedule(pair: Pair): void {
    if (this.#due.push(pair) === 1) real.setImmediate(this.#sendDue);
  }

  readonly #sendDue = (): void => {
    for (const pair of this.#due.splice(0)) this.#sendNext(pair);
  };

  #sendNext(pair: Pair): void {
    if (pair.isDropped) return;
    const { context, arrivals } = this.#parts;
    const { first } = pair.queue;
    if (!first) {
      this.#pairs.delete(pair.id);
      return this.#changes.notify();
    }
    const { key } = first.cast;
    const isLocal = pair.to === context.name && key !== undefined && arrivals.takesLocally(key);
    if (isLocal && first.maySkipBus) this.#handOver(pair, key);
    else void this.#sendOverBus(pair);
  }

  /** Both keys are under one lease, so the receiver's own commit can remove each row. */
  #handOver(pair: Pair, key: string): void {
    const batch = pair.takeForThisHost();
    const casts = batch.map((pending) => ({
      id: pending.row.name,
      method: pending.cast.method,
      args: pending.cast.args,
      source: () => (pair.isDropped ? undefined : pending),
    }));
    this.#parts.arrivals.fromThisHost(key, casts, () => this.#afterHandOver(pair, batch));
  }

  // A turn can fail and be committed all the same, so only the commits tell what is left to send.
  #afterHandOver(pair: Pair, batch: PendingCast[]): void {
    if (pair.isDropped) return;
    const open = batch.find(({ removal }) => removal?.phase === 'pending')?.removal;
    const again = (): void => this.#afterHandOver(pair, batch);
    if (open) return void open.outcome.promise.then(again, again);
    for (; pair.queue.first?.removal?.phase === 'committed'; this.#pending--) pair.queue.shift();
    this.#schedule(pair);
  }

  async #sendOverBus(pair: Pair): Promise<void> {
    const { context, values } = this.#parts;
    const onFailing = (): void => this.#changes.notify();
    const { count, letter } = await deliverOverBus(pair, context, values, onFailing);
    if (pair.isDropped) return;
    for (let left = count; left > 0; left--) this.#remove({ row: pair.queue.shift()!.row, letter });
    this.#pending -= count;
    pair.isSuspect = pair.isFailing = false;
    this.#schedule(pair);
  }

  #remove(delivered: Delivered): void {
    const { row, letter } = delivered;
    const { shards } = this.#parts;
    const { committer } = shards;
    const { group } = committer;
    group.delete(row);
    if (letter) this.#deadLetters.stage(readKey(row.key), group, letter);
    if (this.#removal?.group === group) return void this.#removal.casts.push(delivered);
    const casts = [delivered];
    this.#removal = { group, casts };
    // A row that stayed would be sent again at the next start, when its receiver may have forgotten it.
    group.outcome.promise.catch(async () => {
      await pause(REMOVE_AGAIN_MS);
      for (const each of casts)
        if (committer === shards.committer && shards.holds(each.row.shard)) this.#remove(each);
    });
  }
}
