import type { AsyncResource } from 'node:async_hooks';
import { IpcmError, type StateRow } from '@ipcm/protocol-base';
import { failureOf, Refused } from '../bus/refusal.ts';
import { clock, real } from '../platform/clock.ts';
import { isThenable } from '../platform/deferred.ts';
import type { ListNode } from '../platform/linked-list.ts';
import { Queue } from '../platform/queue.ts';
import { log, printable } from '../platform/report.ts';
import type { ServiceContext } from '../service/context.ts';
import { construct } from '../service/service.ts';
import { type Group, takenOver } from './committer.ts';
import { KeyContext, type KeyTurns } from './context.ts';
import type { EntityClass, EntityInstance } from './entity.ts';
import { KeyState } from './key-state.ts';
import type { RecordUse, Records } from './records.ts';
import { restore, store, type Stored } from './rows.ts';
import type { Shards } from './shards.ts';
import type { Task, Turn } from './task.ts';
import { Transaction } from './transaction.ts';

const { AsyncResource: Scope } = process.getBuiltinModule('node:async_hooks');

// A long queue of quick turns lets the other keys in after this many.
const TURNS_AT_ONCE = 256;
// The first run of a message is not stored, so it has been begun once more than this.
const STORED_TRIES = 2;

/** What the keys of one host share. */
export interface KeyServices {
  readonly Class: EntityClass;
  readonly context: ServiceContext;
  readonly shards: Shards;
  readonly records: Records;
  newArguments(): unknown[];
  load(key: string): Promise<StateRow[]>;
  copy(result: unknown): unknown;
  /** Throws if too many casts are waiting to leave. */
  checkCasts(): void;
  /** Adds to a commit what leaves the key: its casts, events and dead letter, and news of its timers. */
  publish(key: string, group: Group, transaction: Transaction, firstTimer: number): void;
  /** Resolves when no other suspect is running, with the function that lets the next one run. */
  runAlone(): Promise<() => void>;
  /** It has nothing to do now, or has gone to sleep. */
  rested(activation: Activation): void;
}

interface Waiting {
  readonly task: Task | { readonly sleep: string };
  /** The async context of its message, which has the request and the trace. */
  readonly scope: AsyncResource;
  record?: RecordUse;
  resolve(outcome: unknown): void;
  reject(error: unknown): void;
}

/** One key on its host: its queue, and its instance while it is awake. It runs one turn at a time. */
export class Activation implements KeyTurns {
  readonly key: string;
  readonly shard: number;
  /** For whoever decides which keys sleep. */
  node: ListNode<Activation> | undefined;
  usedAt = 0;
  heat = 0;
  streams = 0;
  /** Set from the moment that it may load until it sleeps. Its shard cannot leave meanwhile. */
  isAwake = false;
  instance: EntityInstance | undefined;
  state: KeyState | undefined;
  readonly #keys: KeyServices;
  #context: KeyContext | undefined;
  #queue: Queue<Waiting> | undefined;
  #records: Map<string, RecordUse> | undefined;
  /** The last commit that has changes of this key. */
  #group: Group | undefined;
  #turn: Turn | undefined;
  /** Counts the times that it has dropped what it had in memory. */
  #epoch = 0;
  #busy = false;

  constructor(key: string, shard: number, keys: KeyServices) {
    this.key = key;
    this.shard = shard;
    this.#keys = keys;
  }

  get hostContext(): ServiceContext {
    return this.#keys.context;
  }

  get hasTimerHook(): boolean {
    return 'on_timer' in this.#keys.Class.prototype;
  }

  get waiting(): number {
    return this.#queue?.size ?? 0;
  }

  get isBusy(): boolean {
    return this.#busy;
  }

  get running(): Task | undefined {
    return this.#turn?.task;
  }

  turnOf(context: KeyContext): Turn | undefined {
    return context === this.#context ? this.#turn : undefined;
  }

  /** Gives the task's result, or a promise of it, once that is safe to show. */
  submit(task: Task): unknown {
    if (this.#busy || !this.instance || task.once || task.giveUp || this.#group?.phase === 'failed')
      return this.#enqueue(task);
    // A quick call to a key that is awake needs no queue, and a read no promise.
    const epoch = this.#epoch;
    this.#busy = true;
    try {
      task.check?.();
      const outcome = this.#perform(task, 1);
      if (isThenable(outcome))
        return outcome.then(
          ({ value }) => this.#leave(epoch, () => value),
          (error) => this.#leave(epoch, () => Promise.reject(error)),
        );
      this.#next();
      return this.#whenSafe(outcome.value);
    } catch (error) {
      return this.#leave(epoch, () => Promise.reject(error));
    }
  }

  /** After what is queued: runs `on_cleanup`, and lets the instance go. */
  sleep(reason: string): Promise<unknown> {
    return this.#enqueue({ sleep: reason });
  }

  /** Drops the instance and its running turn, whose changes can no longer be committed. */
  reset(): void {
    this.#epoch++;
    this.#forget();
    this.#next();
  }

  #forget(): void {
    this.instance = this.state = this.#context = this.#turn = this.#group = undefined;
    this.#records = undefined;
    for (const waiting of this.#queue?.values() ?? []) waiting.record = undefined;
    this.isAwake = false;
  }

  #leave(epoch: number, outcome: () => unknown): unknown {
    if (epoch !== this.#epoch) return Promise.reject(takenOver());
    const safe = Promise.resolve(this.#whenSafe(undefined)).then(outcome);
    this.#next();
    return safe;
  }

  // An error waits too, since it may tell of a state that is not committed yet.
  #whenSafe(value: unknown): unknown {
    const own = this.#group;
    const group =
      own?.phase === 'failed' ? own : (this.#keys.shards.committer.confirmation() ?? own);
    return !group || group.phase === 'committed' ? value : group.outcome.promise.then(() => value);
  }

  #enqueue(task: Waiting['task']): Promise<unknown> {
    return new Promise((resolve, reject) => {
      (this.#queue ??= new Queue()).push({ task, scope: new Scope('ipcm.key'), resolve, reject });
      if (!this.#busy) this.#next();
    });
  }

  #next(): void {
    this.#busy = this.waiting > 0;
    if (this.#busy) return void this.#runQueue(this.#epoch);
    this.#queue = undefined;
    this.#keys.rested(this);
  }

  async #runQueue(epoch: number): Promise<void> {
    for (let count = 1; this.waiting > 0; count++) {
      if (this.#group?.phase === 'failed') this.#forget();
      if (!this.state && !('sleep' in this.#queue!.first!.task)) await this.#load(epoch);
      else {
        const waiting = this.#queue!.shift()!;
        await waiting.scope.runInAsyncScope(() => this.#serve(waiting, epoch));
      }
      if (count % TURNS_AT_ONCE === 0) await new Promise(real.setImmediate);
      if (epoch !== this.#epoch) return;
    }
    this.#next();
  }

  async #load(epoch: number): Promise<void> {
    const { shards } = this.#keys;
    let answer: (task: Task) => unknown = (task) => task.forward?.() ?? Promise.reject(takenOver());
    if (!shards.holds(this.shard) && (await shards.obtain(this.shard))) return;
    try {
      if (shards.holds(this.shard)) {
        this.isAwake = true;
        const rows = await this.#keys.load(this.key);
        if (epoch === this.#epoch) this.state = new KeyState(this.key, this.shard, rows);
        return;
      }
    } catch (error) {
      answer = () => Promise.reject(error);
    }
    if (epoch !== this.#epoch) return;
    this.isAwake = false;
    for (const { task, scope, resolve } of this.#queue!.drain())
      resolve('sleep' in task ? undefined : scope.runInAsyncScope(async () => answer(task)));
  }

  /** Never rejects. It resolves at the end of the turn, and the task's promise after its commit. */
  async #serve(waiting: Waiting, epoch: number): Promise<void> {
    const { task, resolve, reject } = waiting;
    if ('sleep' in task) return resolve(await this.#sleep(task.sleep, epoch));
    let outcome: () => unknown;
    const records = task.once ? this.#readRecords(waiting) : undefined;
    try {
      const value = await this.#tryTask(task, waiting.record, epoch);
      outcome = () => value;
    } catch (error) {
      outcome = () => Promise.reject(error);
    }
    const safe = Promise.resolve(
      epoch === this.#epoch ? this.#whenSafe(undefined) : Promise.reject(takenOver()),
    );
    safe.then(outcome).then(resolve, reject);
    const release = (): unknown => --waiting.record!.users === 0 && records!.delete(task.once!);
    if (records) safe.then(release, release);
  }

  // Those of the tasks behind it are read in the same request.
  #readRecords(first: Waiting): Map<string, RecordUse> {
    const records = (this.#records ??= new Map());
    if (first.record) return records;
    for (const waiting of [first, ...this.#queue!.values()]) {
      const name = 'sleep' in waiting.task ? undefined : waiting.task.once;
      if (!name || waiting.record) continue;
      if (!records.has(name)) records.set(name, this.#keys.records.read(this.key, name));
      (waiting.record = records.get(name)!).users++;
    }
    return records;
  }

  async #tryTask(task: Task, record: RecordUse | undefined, epoch: number): Promise<unknown> {
    const resumed = <T>(value: T): T => {
      if (epoch !== this.#epoch || this.#group?.phase === 'failed') throw takenOver();
      return value;
    };
    if (record) resumed(await record.loaded);
    const { method, result, tries = 0 } = record?.value ?? {};
    if (method !== undefined && method !== task.name)
      throw new Refused({
        code: 'ERR_IPCM_BAD_OPTION',
        why: `its idempotencyKey has been used for ${printable(method)}`,
      });
    if (method !== undefined) return result && restore(result);
    task.check?.();
    if (tries >= STORED_TRIES && task.giveUp)
      return this.#giveUp(task, record, new Error('Its host died while it ran.'), tries + 1, true);
    const letNextRun = task.isSuspect && tries > 0 ? await this.#keys.runAlone() : undefined;
    try {
      if (task.isSuspect) resumed(await resumed(this).#storeTry(task, record!, tries + 1));
      for (let attempt = 1; ; attempt++) {
        try {
          if (!this.instance) await this.#wake();
          return (await resumed(this).#perform(task, attempt + (record?.value?.tries ?? 0), record))
            .value;
        } catch (error) {
          if (!task.giveUp) throw error;
          const pauseMs = resumed(task.retryAfter?.(error, attempt));
          if (pauseMs === undefined) return this.#giveUp(task, record, error, attempt, false);
          resumed(await new Promise<void>((resolve) => clock.after(pauseMs, resolve)));
        }
      }
    } finally {
      letNextRun?.();
    }
  }

  #storeTry({ once }: Task, record: RecordUse, tries: number): Promise<void> {
    const group = (this.#group = this.#keys.shards.committer.group);
    group.write(this.#keys.records.rowFor(this.key, once!, (record.value = { tries })));
    return group.outcome.promise;
  }

  #giveUp(
    task: Task,
    record: RecordUse | undefined,
    error: unknown,
    attempts: number,
    killedHost: boolean,
  ): void {
    const transaction = new Transaction();
    task.giveUp!(transaction, error, attempts, killedHost);
    if (record) this.#recordDone({ task, transaction }, record, undefined);
    this.#stage(transaction, undefined);
  }

  #recordDone({ task, transaction }: Turn, record: RecordUse, result: Stored | undefined): void {
    record.value = task.forgetsOnce ? undefined : { method: task.name, result };
    const row = this.#keys.records.rowFor(this.key, task.once!, record.value ?? {});
    transaction[task.forgetsOnce ? 'spent' : 'record'] = row;
  }

  async #wake(): Promise<void> {
    const { Class, newArguments } = this.#keys;
    const context = new KeyContext(this);
    const instance = construct(
      Class,
      newArguments(),
      context as never,
    ) as unknown as EntityInstance;
    this.state!.adopt(instance, Class);
    [this.instance, this.#context] = [instance, context];
    try {
      if (instance.on_start)
        await this.#perform({ name: 'on_start', run: () => instance.on_start!() }, 1);
    } catch (error) {
      if (this.instance === instance) this.instance = this.#context = undefined;
      throw error;
    }
  }

  async #sleep(reason: string, epoch: number): Promise<void> {
    const { instance } = this;
    try {
      if (instance?.on_cleanup)
        await this.#perform({ name: 'on_cleanup', run: () => instance.on_cleanup!(reason) }, 1);
    } catch (error) {
      log(
        `on_cleanup of ${printable(this.hostContext.name)} ${printable(this.key)} failed:`,
        error,
      );
    }
    // The next instance reads the store, which must have this one's changes by then.
    if (this.#group?.phase === 'pending') await this.#group.outcome.promise.catch(() => {});
    if (epoch === this.#epoch) this.#forget();
  }

  /** One turn: the user's code, and then its changes join the next commit, or are undone. */
  #perform(
    task: Task,
    attempt: number,
    record?: RecordUse,
  ): { value: unknown } | Promise<{ value: unknown }> {
    const [instance, state] = [this.instance!, this.state!];
    const turn = { task, transaction: new Transaction() };
    turn.transaction.attempt = attempt;
    const undo = (error: unknown): never => {
      if (this.#turn !== turn) throw takenOver();
      this.#turn = undefined;
      state.rollBack(instance);
      throw error;
    };
    const finish = (result: unknown): { value: unknown } => {
      if (this.#turn !== turn) throw takenOver();
      let text: string | undefined;
      try {
        text = state.changeOf(instance);
        if (turn.transaction.casts) this.#keys.checkCasts();
        // The reply waits for the commit, and later turns may change what it refers to.
        if (
          task.answers &&
          (typeof result === 'object' || typeof result === 'function' || typeof result === 'symbol')
        )
          result = this.#keys.copy(result);
        if (record)
          this.#recordDone(turn, record, task.answers ? store(result, 'result') : undefined);
      } catch (error) {
        undo(
          error instanceof IpcmError && !(error instanceof Refused)
            ? new Refused(failureOf(error))
            : error,
        );
      }
      this.#turn = undefined;
      if (text !== undefined || !turn.transaction.isEmpty) this.#stage(turn.transaction, text);
      return { value: result };
    };
    this.#turn = turn;
    let result: unknown;
    try {
      result = task.run(instance, turn.transaction);
    } catch (error) {
      undo(error);
    }
    return isThenable(result) ? Promise.resolve(result).then(finish, undo) : finish(result);
  }

  #stage(transaction: Transaction, text: string | undefined): void {
    // The turn began from changes that have been refused since.
    if (this.#group?.phase === 'failed') return;
    const group = (this.#group = this.#keys.shards.committer.group);
    const firstTimer = this.state!.stage(group, transaction, text, this.instance);
    if (!transaction.isEmpty) this.#keys.publish(this.key, group, transaction, firstTimer);
  }
}
