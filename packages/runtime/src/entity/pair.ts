import type { StateRow } from '@ipcm/protocol-base';
import { Queue } from '../platform/queue.ts';
import type { CommitGroup } from './committer.ts';
import type { CastValue } from './rows.ts';

const BATCH = { casts: 128, length: 256 * 1024 };

/** A committed cast that is not known to have had its effect. */
export class PendingCast {
  readonly row: StateRow;
  readonly cast: CastValue;
  /** Whether it may have reached its receiver before, whose record alone can then tell. */
  wasSent: boolean;
  /** The commit in which a receiver on this host removes its row. */
  removal: CommitGroup | undefined;

  constructor(row: StateRow, cast: CastValue, wasSent: boolean) {
    this.row = row;
    this.cast = cast;
    this.wasSent = wasSent;
  }

  /** Whether it needs nothing that only a request on the bus has: a record, meta or a trace. */
  get maySkipBus(): boolean {
    const { idempotencyKey, meta, headers } = this.cast;
    return !this.wasSent && (idempotencyKey ?? meta ?? headers) === undefined;
  }

  removeIn(group: CommitGroup): void {
    (this.removal = group).delete(this.row);
  }
}

/** The casts from one key to one receiver, of which one batch at a time is under way. */
export class Pair {
  readonly id: string;
  readonly shard: number;
  readonly to: string;
  readonly queue = new Queue<PendingCast>();
  /** Until the receiver proves to be an ordinary service. */
  isToEntity: boolean;
  /** Its first batch may have been running when a host died. */
  isSuspect: boolean;
  isFailing = false;
  /** Its casts are left to the store, from which another host may take them. */
  isDropped = false;

  constructor(id: string, { row, cast, wasSent }: PendingCast) {
    this.id = id;
    this.shard = row.shard;
    this.to = cast.to;
    this.isToEntity = cast.key !== undefined;
    this.isSuspect = wasSent;
  }

  /** The first casts, as far as they fit one call and share its context. */
  takeForBus(): PendingCast[] {
    const contextOf = ({ meta, headers }: CastValue): string => JSON.stringify([meta, headers]);
    const context = contextOf(this.queue.first!.cast);
    // After a failure they go one at a time, so that one which can never go is found.
    const isAlone = this.isFailing || !this.isToEntity;
    let length = 0;
    return this.#take(
      ({ row, cast }) =>
        !isAlone && (length += row.value.length) <= BATCH.length && contextOf(cast) === context,
    );
  }

  takeForThisHost(): PendingCast[] {
    return this.#take(({ maySkipBus }) => maySkipBus);
  }

  /** The first, and those behind it that fit. They stay in the queue. */
  #take(fits: (pending: PendingCast) => boolean): PendingCast[] {
    const batch = this.queue.values(BATCH.casts);
    const end = batch.findIndex((pending, index) => !fits(pending) && index > 0);
    if (end > 0) batch.length = end;
    for (const pending of batch) pending.wasSent = true;
    return batch;
  }
}
