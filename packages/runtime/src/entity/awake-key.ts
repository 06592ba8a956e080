import { IpcmError, type StateRow } from '@ipcm/protocol-base';
import { failureOf, Refused } from '../bus/refusal.ts';
import { real } from '../platform/clock.ts';
import { isThenable } from '../platform/deferred.ts';
import { log, printable } from '../platform/report.ts';
import type { ServiceContext } from '../service/context.ts';
import type { Mailbox } from '../service/mailbox.ts';
import { construct } from '../service/service.ts';
import { type CommitGroup, takenOver } from './committer.ts';
import { KeyContext, type KeyTurns } from './context.ts';
import type { EntityClass, EntityInstance } from './entity.ts';
import { KeyState } from './key-state.ts';
import type { Records, RecordUse } from './records.ts';
import type { Stored } from './rows.ts';
import type { Shards } from './shards.ts';
import type { Task, KeyTurn } from './task.ts';
import { Transaction } from './transaction.ts';
import type { Values } from './values.ts';

/** What the keys of one host share. */
export interface KeyServices {
  readonly Class: EntityClass;
  readonly context: ServiceContext;
  readonly shards: Shards;
  readonly records: Records;
  readonly values: Values;
  readonly turns: Mailbox['context'];
  /** Whether the host, or something above it, is ending other than by a reload. */
  readonly isTornDown: boolean;
  newArguments(): unknown[];
  load(key: string): Promise<StateRow[]>;
  /** Throws if the value cannot travel on the bus. */
  copy(value: unknown, root: string): unknown;
  /** Throws if too many casts are waiting to leave. */
  checkCasts(): void;
  /** Adds to a commit what leaves the key: its casts, events and dead letter, and news of its timers. */
  publish(key: string, group: CommitGroup, transaction: Transaction, firstTimer: number): void;
  /** Resolves when no other suspect is running, with the function that lets the next one run. */
  runAlone(): Promise<() => void>;
}

/** In a box, so that a result which is a promise's is told from a turn that is still running. */
export interface TurnResult {
  readonly value: unknown;
}

/** One key from its loading until it sleeps: its state, its instance, and the turns of that. */
export class AwakeKey implements KeyTurns {
  readonly key: string;
  readonly services: KeyServices;
  readonly state: KeyState;
  /** Unset until a task needs it, and if the state cannot be read. */
  instance: EntityInstance | undefined;
  /** The records that its queued tasks need, by name. */
  records: Map<string, RecordUse> | undefined;
  turn: KeyTurn | undefined;
  /** The last commit that has changes of this key. */
  #group: CommitGroup | undefined;
  #isDiscarded = false;
  /** Set once a turn has rejected. Its other branches, as in a `Promise.all`, may still be running. */
  #hasStragglers = false;
  /** The senders, by instance, of a cast that is left to the next host. Nothing of theirs may pass it. */
  declare postponedSenders?: Set<string>;

  constructor(key: string, shard: number, rows: StateRow[], services: KeyServices) {
    this.key = key;
    this.services = services;
    this.state = new KeyState(key, shard, rows, services.values);
  }

  get hostContext(): ServiceContext {
    return this.services.context;
  }

  get hasTimerHook(): boolean {
    return 'on_timer' in this.services.Class.prototype;
  }

  /** False once what it has in memory is no longer what the store has, or will have. */
  get isCurrent(): boolean {
    return !this.#isDiscarded && this.#group?.phase !== 'failed';
  }

  /** Its running turn can no longer be committed, and no other can begin. */
  discard(): void {
    this.#isDiscarded = true;
    this.turn = undefined;
  }

  /** Gives the value, or a promise of it, once all that it may tell of is committed. */
  whenSafe(value: unknown): unknown {
    if (this.#isDiscarded) return Promise.reject(takenOver());
    const own = this.#group;
    const group =
      own?.phase === 'failed' ? own : (this.services.shards.committer.confirmation() ?? own);
    return !group || group.phase === 'committed' ? value : group.outcome.promise.then(() => value);
  }

  async wake({ request: wokenBy }: Task): Promise<void> {
    const { Class, newArguments } = this.services;
    const context = new KeyContext(this) as never;
    const instance = construct(Class, newArguments(), context) as unknown as EntityInstance;
    this.state.adopt(instance, Class);
    this.instance = instance;
    try {
      if (instance.on_start)
        await this.perform({ name: 'on_start', wokenBy, run: () => instance.on_start!() });
    } catch (error) {
      this.instance = undefined;
      throw error;
    }
  }

  /** Never rejects. */
  async sleep(reason: string): Promise<void> {
    const { instance } = this;
    try {
      if (instance?.on_cleanup)
        await this.perform({ name: 'on_cleanup', run: () => instance.on_cleanup!(reason) });
    } catch (error) {
      log(
        `on_cleanup of ${printable(this.hostContext.name)} ${printable(this.key)} failed:`,
        error,
      );
    }
    // The next instance reads the store, which must have this one's changes by then.
    if (this.#group?.phase === 'pending') await this.#group.outcome.promise.catch(() => {});
  }

  /** One turn: the user's code, and then its changes join the next commit, or are undone. */
  perform(task: Task, attempt = 1, record?: RecordUse): TurnResult | Promise<TurnResult> {
    if (this.#hasStragglers) this.state.dropChange(this.instance!);
    const owner = task.request ?? task.wokenBy;
    const turn = (this.turn = { task, attempt, transaction: new Transaction(), owner });
    let result: unknown;
    try {
      result = owner ? task.run(this.instance!, turn.transaction) : this.#runUnasked(turn);
    } catch (error) {
      this.#undo(turn, error);
    }
    if (!isThenable(result)) return this.#finish(turn, result, record);
    return Promise.resolve(result).then(
      (value) => this.#finish(turn, value, record),
      (error) => {
        this.#hasStragglers = true;
        this.#undo(turn, error);
      },
    );
  }

  /** Resolves once the store knows that the task is about to be tried. */
  storeTry({ once }: Task, record: RecordUse, tries: number): Promise<void> {
    const group = (this.#group = this.services.shards.committer.group);
    group.write(this.services.records.rowFor(this.key, once!, (record.value = { tries })));
    return group.outcome.promise;
  }

  /** Commits what becomes of a task that has failed, in the place of its turn. */
  giveUp(
    task: Task,
    record: RecordUse | undefined,
    decide: (transaction: Transaction) => void,
  ): void {
    const transaction = new Transaction();
    decide(transaction);
    if (record) this.#recordDone(task, transaction, record, undefined);
    this.#stage(transaction, undefined);
  }

  // In a context of its own, or it would have the meta and trace of whichever request came before.
  #runUnasked(turn: KeyTurn): unknown {
    const { task, transaction } = turn;
    const run = () => task.run(this.instance!, transaction) as Promise<unknown>;
    turn.owner = { name: task.name, key: this.key, isMail: false, startedAt: real.now(), run };
    return this.services.turns.run(turn.owner);
  }

  #undo(turn: KeyTurn, error: unknown): never {
    if (this.turn !== turn) throw takenOver();
    this.turn = undefined;
    this.state.rollBack(this.instance!);
    throw error;
  }

  #finish(turn: KeyTurn, result: unknown, record: RecordUse | undefined): TurnResult {
    if (this.turn !== turn) throw takenOver();
    const { task, transaction } = turn;
    let text: string | undefined;
    try {
      text = this.state.changeOf(this.instance!);
      if (transaction.casts) this.services.checkCasts();
      // The reply waits for the commit, and later turns may change what it refers to.
      if (task.answers && (Object(result) === result || typeof result === 'symbol'))
        result = this.services.copy(result, 'result');
      if (record)
        this.#recordDone(
          task,
          transaction,
          record,
          task.answers ? this.services.values.store(result, 'result') : undefined,
        );
    } catch (error) {
      this.#undo(turn, error instanceof IpcmError ? new Refused(failureOf(error)) : error);
    }
    this.turn = undefined;
    if (text !== undefined || !transaction.isEmpty) this.#stage(transaction, text);
    return { value: result };
  }

  #recordDone(
    task: Task,
    transaction: Transaction,
    record: RecordUse,
    result: Stored | undefined,
  ): void {
    if ((transaction.source = task.source?.())) return;
    record.value = task.forgetsOnce ? undefined : { method: task.name, result };
    const row = this.services.records.rowFor(this.key, task.once!, record.value ?? {});
    transaction[task.forgetsOnce ? 'spent' : 'record'] = row;
  }

  #stage(transaction: Transaction, text: string | undefined): void {
    // The turn began from changes that have been refused since.
    if (!this.isCurrent) return;
    const group = (this.#group = this.services.shards.committer.group);
    const firstTimer = this.state.stage(group, transaction, text, this.instance);
    if (!transaction.isEmpty) this.services.publish(this.key, group, transaction, firstTimer);
  }
}
