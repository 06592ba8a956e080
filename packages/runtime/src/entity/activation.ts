import { keepContext } from '../platform/async-context.ts';
import { real } from '../platform/clock.ts';
import { isThenable } from '../platform/deferred.ts';
import type { ListNode } from '../platform/linked-list.ts';
import { Queue } from '../platform/queue.ts';
import { attempt, type KeyJob } from './attempts.ts';
import { AwakeKey, type KeyServices, type TurnResult } from './awake-key.ts';
import { takenOver } from './committer.ts';
import { noRecord, type RecordUse } from './records.ts';
import type { Task } from './task.ts';

// A long queue of quick turns lets the other keys in after this many.
const TURNS_AT_ONCE = 256;

interface Resolvers {
  resolve(outcome: unknown): void;
  reject(error: unknown): void;
}

interface QueuedTask extends Resolvers {
  readonly task: Task | { readonly sleep: string };
  /** That of its message, which has the request and the trace. */
  readonly inContext: ReturnType<typeof keepContext>;
  record: RecordUse | undefined;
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
  #queue: Queue<QueuedTask> | undefined;
  /** That of the turn which is under way. */
  #running: Resolvers | undefined;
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
    if (this.isBusy || !awake?.instance || !awake.isCurrent || (task.once && !task.source?.()))
      return this.#enqueue(task);
    // A task for a key that is awake and idle needs no queue, and a quick read no promise.
    const epoch = this.#epoch;
    const job = { awake, task, record: task.once ? noRecord() : undefined };
    this.isBusy = true;
    const outcome = attempt(job);
    if (!isThenable(outcome)) {
      this.#next();
      return awake.whenSafe(outcome.value);
    }
    if (job.record) useRecord(awake, task.once!, () => job.record!);
    return new Promise((resolve, reject) => {
      const turn = this.#conclude(job, outcome, { resolve, reject });
      void turn.then(() => epoch === this.#epoch && this.#next());
    });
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
    // Its handler may never end, and its sender must know that it is to go elsewhere.
    this.#running?.reject(takenOver());
    this.#running = undefined;
    this.#forget();
    this.#next();
  }

  #forget(): void {
    for (const waiting of this.#queue?.values() ?? []) waiting.record = undefined;
    this.awake = undefined;
    this.isAwake = false;
  }

  #enqueue(task: QueuedTask['task']): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const waiting = { task, inContext: keepContext(), record: undefined, resolve, reject };
      (this.#queue ??= new Queue()).push(waiting);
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
  #runFirst(epoch: number): Promise<void> {
    const awake = this.awake!;
    const first = this.#queue!.first!;
    const { task } = first;
    if (!('sleep' in task) && task.once && !first.record) this.#readRecords(awake);
    this.#queue!.shift();
    if ('sleep' in task) return this.#fallAsleep(task.sleep, epoch).then(first.resolve);
    const job = { awake, task, record: first.record };
    return this.#conclude(job, attempt(job), first);
  }

  async #fallAsleep(reason: string, epoch: number): Promise<void> {
    await this.awake?.sleep(reason);
    if (epoch === this.#epoch) this.#forget();
  }

  /** Holds back the outcome of a turn until it is safe. An error waits too, as it may tell of the state. */
  #conclude(
    { awake, task, record }: KeyJob,
    outcome: TurnResult | Promise<TurnResult>,
    answer: Resolvers,
  ): Promise<void> {
    const settle = (how: keyof Resolvers, what: unknown): void => {
      if (record && --record.users === 0) awake.records!.delete(task.once!);
      answer[how](what);
    };
    const endTurn = (how: keyof Resolvers, what: unknown): void => {
      if (this.#running === answer) this.#running = undefined;
      const safe = awake.whenSafe(undefined);
      if (!isThenable(safe)) return settle(how, what);
      safe.then(
        () => settle(how, what),
        (error) => settle('reject', error),
      );
    };
    this.#running = answer;
    return Promise.resolve(outcome).then(
      ({ value }) => endTurn('resolve', value),
      (error) => endTurn('reject', error),
    );
  }

  // Those of all the tasks in the queue, which makes them one request.
  #readRecords(awake: AwakeKey): void {
    for (const waiting of this.#queue!.values()) {
      const { task } = waiting;
      if ('sleep' in task || !task.once || waiting.record) continue;
      waiting.record = useRecord(awake, task.once, () =>
        task.source?.() ? noRecord() : this.#services.records.read(this.key, task.once!),
      );
    }
  }
}

/** Shares one record among the tasks of a key that need it, so that a repeat sees the first one's. */
function useRecord(awake: AwakeKey, name: string, first: () => RecordUse): RecordUse {
  const record = awake.records?.get(name) ?? first();
  (awake.records ??= new Map()).set(name, record);
  record.users++;
  return record;
}
