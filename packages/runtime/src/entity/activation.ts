import { keepContext } from '../platform/async-context.ts';
import { real } from '../platform/clock.ts';
import { isThenable } from '../platform/deferred.ts';
import type { ListNode } from '../platform/linked-list.ts';
import { Queue } from '../platform/queue.ts';
import { attempt } from './attempts.ts';
import { AwakeKey, type KeyServices, type Outcome } from './awake-key.ts';
import { takenOver } from './committer.ts';
import type { RecordUse } from './records.ts';
import type { Task } from './task.ts';

// A long queue of quick turns lets the other keys in after this many.
const TURNS_AT_ONCE = 256;

interface Waiting {
  readonly task: Task | { readonly sleep: string };
  /** That of its message, which has the request and the trace. */
  readonly inContext: ReturnType<typeof keepContext>;
  record?: RecordUse;
  resolve(outcome: unknown): void;
}

/** One key on its host. It runs the key's tasks one at a time, and loads the key when they need it. */
export class Activation {
  readonly key: string;
  readonly shard: number;
  /** For whoever decides which keys sleep. */
  node: ListNode<Activation> | undefined;
  usedAt = 0;
  heat = 0;
  streams = 0;
  /** Set from the moment that it may load until it sleeps. Its shard cannot leave meanwhile. */
  isAwake = false;
  awake: AwakeKey | undefined;
  isBusy = false;
  readonly #services: KeyServices;
  readonly #onRest: (activation: Activation) => void;
  #queue: Queue<Waiting> | undefined;
  /** Counts the resets, after which whatever was under way must not go on with the queue. */
  #epoch = 0;

  /** `onRest` is called whenever it has nothing more to do, awake or not. */
  constructor(
    key: string,
    shard: number,
    services: KeyServices,
    onRest: (activation: Activation) => void,
  ) {
    this.key = key;
    this.shard = shard;
    this.#services = services;
    this.#onRest = onRest;
  }

  get waiting(): number {
    return this.#queue?.size ?? 0;
  }

  /** Gives the task's result, or a promise of it, once that is safe to show. */
  submit(task: Task): unknown {
    const { awake } = this;
    if (this.isBusy || !awake?.instance || !awake.isCurrent || task.once || task.giveUp)
      return this.#enqueue(task);
    // A call to a key that is awake and idle needs no queue, and a quick read no promise.
    const epoch = this.#epoch;
    this.isBusy = true;
    let outcome: Outcome | Promise<Outcome>;
    try {
      task.check?.();
      outcome = awake.perform(task);
    } catch (error) {
      outcome = Promise.reject(error);
    }
    if (isThenable(outcome)) {
      const result = outcome.then(({ value }) => value);
      return safely(awake, result, () => epoch === this.#epoch && this.#next());
    }
    this.#next();
    return awake.whenSafe(outcome.value);
  }

  /** After what is queued: runs `on_cleanup`, and lets the instance go. */
  sleep(reason: string): Promise<unknown> {
    return this.#enqueue({ sleep: reason });
  }

  /** Has a `sleep` that is queued go ahead of the tasks that have not begun. */
  sleepNext(): void {
    const all = this.#queue?.drain() ?? [];
    for (const waiting of all) if ('sleep' in waiting.task) this.#queue!.push(waiting);
    for (const waiting of all) if (!('sleep' in waiting.task)) this.#queue!.push(waiting);
  }

  /** Drops the instance and its running turn, whose changes can no longer be committed. */
  reset(): void {
    this.#epoch++;
    this.awake?.discard();
    this.#forget();
    this.#next();
  }

  #forget(): void {
    for (const waiting of this.#queue?.values() ?? []) waiting.record = undefined;
    this.awake = undefined;
    this.isAwake = false;
  }

  #enqueue(task: Waiting['task']): Promise<unknown> {
    return new Promise((resolve) => {
      (this.#queue ??= new Queue()).push({ task, inContext: keepContext(), resolve });
      if (!this.isBusy) this.#next();
    });
  }

  #next(): void {
    this.isBusy = this.waiting > 0;
    if (this.isBusy) return void this.#runQueue(this.#epoch);
    this.#queue = undefined;
    this.#onRest(this);
  }

  async #runQueue(epoch: number): Promise<void> {
    for (let count = 1; this.waiting > 0; count++) {
      if (this.awake?.isCurrent === false) this.#forget();
      const waiting = this.#queue!.first!;
      if (this.awake || 'sleep' in waiting.task)
        await waiting.inContext(() => this.#runFirst(epoch));
      else await this.#load(epoch);
      if (count % TURNS_AT_ONCE === 0) await new Promise(real.setImmediate);
      if (epoch !== this.#epoch) return;
    }
    this.#next();
  }

  async #load(epoch: number): Promise<void> {
    const services = this.#services;
    let answer = (task: Task): unknown => task.forward?.() ?? Promise.reject(takenOver());
    if (!services.shards.holds(this.shard) && (await services.shards.obtain(this.shard))) return;
    if (epoch !== this.#epoch) return;
    try {
      if (services.shards.holds(this.shard)) {
        this.isAwake = true;
        const rows = await services.load(this.key);
        if (epoch === this.#epoch) this.awake = new AwakeKey(this.key, this.shard, rows, services);
        return;
      }
    } catch (error) {
      answer = () => Promise.reject(error);
    }
    if (epoch !== this.#epoch) return;
    this.isAwake = false;
    for (const { task, inContext, resolve } of this.#queue!.drain())
      resolve('sleep' in task ? undefined : inContext(async () => answer(task)));
  }

  /** Never rejects. It resolves at the end of the turn, and the task's own promise after its commit. */
  async #runFirst(epoch: number): Promise<void> {
    const { awake } = this;
    const first = this.#queue!.first!;
    const { task, resolve } = first;
    if (!('sleep' in task) && task.once && !first.record) this.#readRecords(awake!);
    this.#queue!.shift();
    if ('sleep' in task) {
      await awake?.sleep(task.sleep);
      if (epoch === this.#epoch) this.#forget();
      return resolve(undefined);
    }
    const { record } = first;
    await new Promise<void>((endTurn) => {
      const result = safely(awake!, attempt(awake!, task, record), endTurn);
      resolve(
        record
          ? result.finally(() => --record.users === 0 && awake!.records!.delete(task.once!))
          : result,
      );
    });
  }

  // Those of all the tasks in the queue, which makes them one request.
  #readRecords(awake: AwakeKey): void {
    const records = (awake.records ??= new Map());
    for (const waiting of this.#queue!.values()) {
      const name = 'sleep' in waiting.task ? undefined : waiting.task.once;
      if (!name || waiting.record) continue;
      if (!records.has(name)) records.set(name, this.#services.records.read(this.key, name));
      (waiting.record = records.get(name)!).users++;
    }
  }
}

/** Holds back the outcome of a turn until it is safe. An error waits too, as it may tell of the state. */
function safely(awake: AwakeKey, turn: Promise<unknown>, endTurn: () => void): Promise<unknown> {
  const settle = (): Promise<unknown> => {
    const safe = Promise.resolve(awake.whenSafe(undefined));
    endTurn();
    return safe.then(() => turn);
  };
  return turn.then(settle, settle);
}
