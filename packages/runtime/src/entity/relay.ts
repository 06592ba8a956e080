import { hasCode, type StateRow } from '@ipcm/protocol-base';
import { Refused } from '../bus/refusal.ts';
import { type Peer, withHidden } from '../calls/handle.ts';
import { pause } from '../platform/clock.ts';
import { Condition } from '../platform/condition.ts';
import { uniqueId } from '../platform/identity.ts';
import { Queue } from '../platform/queue.ts';
import { printable, summaryOf, warn } from '../platform/report.ts';
import type { ServiceContext } from '../service/context.ts';
import type { Group } from './committer.ts';
import type { DeadLetters } from './dead-letters.ts';
import type { Reads } from './reads.ts';
import { type CastValue, type DeadValue, readKey, rowOf, type Stored } from './rows.ts';
import type { Shards } from './shards.ts';
import type { Values } from './values.ts';

const PAGE = 512;
const BATCH = { casts: 128, length: 256 * 1024 };
const MAX_PENDING = 100_000;
const RETRY_MS = { min: 20, max: 1000 };
// What an ordinary service may die of one cast. An entity counts that by itself.
const DEATHS_ALLOWED = 3;
const HOPELESS = ['NO_SUCH_METHOD', 'UNSERIALIZABLE', 'TOO_LARGE', 'UNSUPPORTED', 'BAD_OPTION'].map(
  (code) => `ERR_IPCM_${code}`,
);

/** The method by which a host takes the casts of other entities. */
export const DELIVER = '$deliver';

/** A cast on its way from one entity to another. */
export interface RelayedCast {
  readonly id: string;
  readonly method: string;
  readonly args: Stored;
  readonly idempotencyKey?: string;
}

interface Pending {
  readonly row: StateRow;
  readonly cast: CastValue;
}

interface Delivered {
  readonly row: StateRow;
  /** Set if it could not be, after all. */
  readonly letter: DeadValue | undefined;
}

/** The casts from one key to one receiver, of which one batch at a time is under way. */
interface Pair {
  readonly id: string;
  readonly shard: number;
  readonly queue: Queue<Pending>;
  /** Its first batch may have been running when a host died. */
  isSuspect: boolean;
  isFailing?: boolean;
}

/** Sends the casts that turns have committed, again and again, until their receivers have them. */
export class Relay {
  readonly #context: ServiceContext;
  readonly #reads: Reads;
  readonly #shards: Shards;
  readonly #deadLetters: DeadLetters;
  readonly #values: Values;
  readonly #pairs = new Map<string, Pair>();
  readonly #changes = new Condition();
  /** The delivered casts whose rows one commit removes. */
  #removal: { group: Group; casts: Delivered[] } | undefined;
  #pending = 0;
  #order = 0;

  constructor(
    context: ServiceContext,
    reads: Reads,
    shards: Shards,
    deadLetters: DeadLetters,
    values: Values,
  ) {
    this.#context = context;
    this.#reads = reads;
    this.#shards = shards;
    this.#deadLetters = deadLetters;
    this.#values = values;
  }

  checkRoom(): void {
    if (this.#pending < MAX_PENDING) return;
    const why = `${MAX_PENDING} casts of its host's entities are waiting for their receivers`;
    throw new Refused({ code: 'ERR_IPCM_MAILBOX_FULL', why });
  }

  stage(key: string, group: Group, cast: CastValue): void {
    const row = rowOf('cast', key, uniqueId(), ++this.#order, cast);
    group.write(row);
    group.effects.push(() => this.#add({ row, cast }, false));
  }

  /** Takes up what the last owner of these shards had not delivered, ahead of anything new. */
  async recover(shards: number[]): Promise<() => void> {
    const rows: StateRow[] = [];
    for (
      let page;
      (page = await this.#reads.list({ kind: 'cast', shards, after: rows.at(-1), limit: PAGE }));
    ) {
      rows.push(...page);
      if (page.length < PAGE) break;
    }
    this.#order = Math.max(this.#order, rows.at(-1)?.due ?? 0);
    return () => rows.forEach((row) => this.#add({ row, cast: JSON.parse(row.value) }, true));
  }

  /** Leaves to the store the casts of a shard, or of all. */
  drop(shard?: number): void {
    for (const pair of this.#pairs.values()) {
      if (shard !== undefined && pair.shard !== shard) continue;
      this.#pending -= pair.queue.size;
      this.#pairs.delete(pair.id);
    }
    this.#changes.notify();
  }

  /** Resolves once no cast of a shard's is under way to another service, or at `by`. */
  async flushed(shard: number, by: number): Promise<void> {
    const isUnderWay = (pair: Pair): boolean =>
      pair.shard === shard && !pair.isFailing && pair.queue.first?.cast.to !== this.#context.name;
    await this.#changes.until(
      () => ![...this.#pairs.values()].some(isUnderWay),
      () => by,
    );
  }

  #add(pending: Pending, isSuspect: boolean): void {
    const { row, cast } = pending;
    const id = JSON.stringify([row.key, cast.to, cast.key]);
    const known = this.#pairs.get(id);
    const pair = known ?? { id, shard: row.shard, queue: new Queue(), isSuspect };
    pair.queue.push(pending);
    this.#pending++;
    if (known) return;
    this.#pairs.set(id, pair);
    queueMicrotask(() => void this.#sendAll(pair));
  }

  async #sendAll(pair: Pair): Promise<void> {
    const isOurs = (): boolean => this.#pairs.get(pair.id) === pair;
    let [pauseMs, deaths] = [0, 0];
    let isEntity = pair.queue.first!.cast.key !== undefined;
    while (isOurs() && pair.queue.size > 0) {
      // After a failure they go one at a time, so that one which can never go is found.
      const batch = isEntity && !pair.isFailing ? batchOf(pair.queue) : [pair.queue.first!];
      const { cast } = batch[0]!;
      const peer = this.#peerFor(cast, isEntity);
      const wasReady = !isEntity && (await peer.ready());
      let letter: DeadValue | undefined;
      try {
        await (isEntity
          ? toEntity(peer, batch, pair.isSuspect)
          : toService(peer, cast, this.#values));
      } catch (error) {
        const hasDied = hasCode(error, 'ERR_IPCM_PEER_GONE');
        const isService = isEntity && hasCode(error, 'ERR_IPCM_NO_SUCH_METHOD');
        const isHopeless = batch.length === 1 && !isService && hasCode(error, ...HOPELESS);
        if (isHopeless || (wasReady && hasDied && ++deaths === DEATHS_ALLOWED))
          letter = {
            ...cast,
            from: this.#context.name,
            attempts: deaths || 1,
            error: summaryOf(error),
          };
        else {
          isEntity &&= !isService;
          pair.isSuspect ||= hasDied;
          if (!isService)
            await this.#wait(
              pair,
              (pauseMs = Math.min(pauseMs * 2 || RETRY_MS.min, RETRY_MS.max)),
              error,
            );
          continue;
        }
      }
      if (!isOurs()) return;
      for (let count = batch.length; count > 0; count--)
        this.#remove({ row: pair.queue.shift()!.row, letter });
      this.#pending -= batch.length;
      [pauseMs, deaths, pair.isSuspect, pair.isFailing] = [0, 0, false, false];
    }
    if (isOurs()) this.#pairs.delete(pair.id);
    this.#changes.notify();
  }

  #remove(delivered: Delivered): void {
    const { row, letter } = delivered;
    const { committer } = this.#shards;
    const { group } = committer;
    group.delete(row);
    if (letter) this.#deadLetters.stage(readKey(row.key), group, letter);
    if (this.#removal?.group === group) return void this.#removal.casts.push(delivered);
    const casts = [delivered];
    this.#removal = { group, casts };
    // A row that stayed would be sent again at the next start, when its receiver may have forgotten it.
    group.outcome.promise.catch(async () => {
      await pause(RETRY_MS.max);
      for (const each of casts)
        if (committer === this.#shards.committer && this.#shards.holds(each.row.shard))
          this.#remove(each);
    });
  }

  async #wait(pair: Pair, ms: number, error: unknown): Promise<void> {
    const { to } = pair.queue.first!.cast;
    pair.isFailing = true;
    this.#changes.notify();
    if (ms === RETRY_MS.max)
      warn(`Casts of entities wait for ${printable(to)}: ${summaryOf(error)}`, `relay ${to}`);
    await pause(ms);
  }

  #peerFor({ to, key, method, meta, headers }: CastValue, isEntity: boolean): Peer {
    // A batch may have several methods, but not one that is traced.
    const origin = { headers, castOf: isEntity && !headers ? undefined : method };
    // A service would run a slow cast again after each timeout.
    const timeout = isEntity ? undefined : 0;
    return withHidden(this.#context.peer(to), { key, meta, origin, timeout });
  }
}

function toEntity(peer: Peer, batch: Pending[], isSuspect: boolean): Promise<unknown> {
  const casts = batch.map(
    ({ row: { name: id }, cast: { method, args, idempotencyKey } }): RelayedCast =>
      idempotencyKey === undefined ? { id, method, args } : { id, method, args, idempotencyKey },
  );
  return peer.call[DELIVER]!(casts, isSuspect);
}

// As a call, since only a reply shows that it has been handled. One that throws has been, too.
async function toService(
  peer: Peer,
  { to, method, args }: CastValue,
  values: Values,
): Promise<void> {
  await peer.call[method]!(...(values.restore(args) as unknown[])).catch((error) => {
    // Only the runtime's own errors say which request they are about.
    if (!hasCode(error, 'ERR_IPCM_REMOTE') && error?.service === to && error.requestId) throw error;
  });
}

/** The first casts, as far as they fit one call and share its context. */
function batchOf(queue: Queue<Pending>): Pending[] {
  const all = queue.values(BATCH.casts);
  const contextOf = ({ meta, headers }: CastValue): string => JSON.stringify([meta, headers]);
  const context = contextOf(all[0]!.cast);
  let length = 0;
  const end = all.findIndex(
    ({ row, cast }, index) =>
      ((length += row.value.length) > BATCH.length && index > 0) || contextOf(cast) !== context,
  );
  return end < 0 ? all : all.slice(0, end);
}
