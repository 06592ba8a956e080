import type { StateConnection, StateRow } from '@ipcm/protocol-base';
import { snapshot } from '../bus/wire/entries.ts';
import { Requests } from '../calls/requests.ts';
import { inCleanContext } from '../platform/async-context.ts';
import { clock, limitOf, pause, settlesWithin } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import type { ServiceContext } from '../service/context.ts';
import type { ServiceHost } from '../service/host.ts';
import { requestOf } from '../service/producer.ts';
import type { Activation } from './activation.ts';
import { Arrivals } from './arrivals.ts';
import type { AwakeKey, KeyServices } from './awake-key.ts';
import { ActiveKeys } from './active-keys.ts';
import type { CommitGroup } from './committer.ts';
import { castingInto } from './context.ts';
import { DeadLetters } from './dead-letters.ts';
import type { EntityClass } from './entity.ts';
import { Reads } from './reads.ts';
import { Records } from './records.ts';
import { Relay } from './relay.ts';
import { spellKey } from './rows.ts';
import { type ShardEvents, Shards } from './shards.ts';
import { TimerScheduler } from './timers.ts';
import type { Transaction } from './transaction.ts';
import { Values } from './values.ts';

// What a key that hangs, a sender that is blocked and a suspect that is slow may each cost the others.
const PATIENCE_MS = { key: 5000, sender: 2000, suspect: 1000 };

/** All the keys of one host, and the parts that they share. */
export class Keys implements KeyServices, ShardEvents {
  readonly Class: EntityClass;
  readonly context: ServiceContext;
  readonly reads: Reads;
  readonly shards: Shards;
  readonly records: Records;
  readonly active: ActiveKeys;
  readonly arrivals: Arrivals;
  readonly relay: Relay;
  readonly values: Values;
  readonly turns: KeyServices['turns'];
  readonly newArguments: () => unknown[];
  readonly #host: ServiceHost;
  readonly #store: StateConnection;
  readonly #timers: TimerScheduler;
  readonly #deadLetters: DeadLetters;
  #lastSuspect: Promise<unknown> = Promise.resolve();

  constructor(
    Class: EntityClass,
    methods: ReadonlySet<string>,
    newArguments: () => unknown[],
    host: ServiceHost,
    context: ServiceContext,
    store: StateConnection,
  ) {
    const { endpoint } = host;
    const { settings } = host.plan;
    this.Class = Class;
    this.newArguments = newArguments;
    this.context = context;
    this.#host = host;
    this.#store = store;
    this.turns = host.turns;
    const requests = Requests.of(endpoint);
    // For a handle that comes in an argument, a result or the state.
    requests.peerNamed = (name) => castingInto(context.peer(name), () => this.#running);
    this.values = new Values(requests);
    this.reads = new Reads(store);
    this.shards = new Shards(store, endpoint, this, limitOf(settings.shutdownTimeout));
    this.records = new Records(this.reads, this.shards, settings.entity.idempotencyWindow);
    this.active = new ActiveKeys(this, settings.entity);
    this.#timers = new TimerScheduler(
      endpoint.name,
      this.reads,
      this.shards,
      this.active,
      this.values,
    );
    this.#deadLetters = new DeadLetters(endpoint, this.reads, this.values);
    this.arrivals = new Arrivals(host, this, this.active, methods);
    this.relay = new Relay(this, this.#deadLetters);
  }

  get isTornDown(): boolean {
    return this.#host.life.isTornDown;
  }

  /** The key on whose behalf code is running. */
  get #running(): AwakeKey | undefined {
    const { current } = this.turns;
    const key = current?.key ?? requestOf(current)?.origin?.key;
    return key === undefined ? undefined : this.active.find(key)?.awake;
  }

  load(key: string): Promise<StateRow[]> {
    return this.reads.load(spellKey(key));
  }

  copy(value: unknown, root: string): unknown {
    const { codec } = this.#host.endpoint.bus;
    const { exportHandles, importHandles } = Requests.of(this.#host.endpoint);
    const copy = snapshot(codec.encode(value, root, exportHandles));
    return typeof copy === 'string'
      ? JSON.parse(copy)
      : codec.decode(JSON.parse(copy.text), copy.blobs, importHandles);
  }

  checkCasts(): void {
    this.relay.checkRoom();
  }

  publish(key: string, group: CommitGroup, transaction: Transaction, firstTimer: number): void {
    const { casts, events, deadLetter, record, spent, source } = transaction;
    if (record) group.write(record);
    if (spent) group.delete(spent);
    source?.removeIn(group);
    if (deadLetter) this.#deadLetters.stage(key, group, deadLetter);
    for (const cast of casts ?? []) this.relay.stage(key, group, cast);
    for (const [name, value] of events ?? [])
      group.effects.push(() => this.#host.subscribers.emit(name, value, key));
    if (firstTimer < Infinity) group.effects.push(() => this.#timers.wakeBy(firstTimer));
  }

  async runAlone(): Promise<() => void> {
    const [before, done] = [this.#lastSuspect, deferred()];
    this.#lastSuspect = before.then(() => Promise.race([done.promise, pause(PATIENCE_MS.suspect)]));
    await before;
    return done.resolve;
  }

  async acquiring(shards: number[]): Promise<() => void> {
    const resumeCasts = await this.relay.recover(shards);
    return () =>
      inCleanContext(() => {
        resumeCasts();
        this.#timers.shardsAcquired();
        this.records.pruneBy(0);
        void this.#deadLetters.copyAllToBus(shards);
      });
  }

  async leaving(): Promise<(shard: number) => Promise<void>> {
    const { life, work } = this.#host;
    const { dispatcher, context } = work!;
    const isCleaning = life.phase === 'cleaning';
    const by = clock.now() + PATIENCE_MS.sender;
    if (!isCleaning) await dispatcher.sessions.recheck(by);
    // A cast that reached its key after the sleep would be stored again, behind its sender's later ones.
    await context.progress.until(
      () => life.phase !== 'draining' || dispatcher.queued === 0,
      () => by,
    );
    let awake: Map<number, Activation[]> | undefined;
    const reason = life.ending?.reason ?? 'stopped';
    const timeLeft = (life.ending?.deadline ?? Infinity) - clock.now();
    const patience = isCleaning ? Math.min(PATIENCE_MS.key, timeLeft / 2) : PATIENCE_MS.key;
    return async (shard) => {
      const activations =
        (awake ??= this.active.inShards()).get(shard)?.filter(({ isAwake }) => isAwake) ?? [];
      const asleep = Promise.all(activations.map((each) => this.active.sleep(each, reason)));
      if (activations.length > 0 && !(await settlesWithin(asleep, 0.8 * patience))) {
        // A key that is only behind ends its turn, and passes the rest of its queue on.
        for (const activation of activations) activation.sleepNext();
        if (!(await settlesWithin(asleep, 0.2 * patience)))
          for (const activation of activations) if (activation.isAwake) activation.reset();
      }
      // The next owner sends the rest, and after a stop that may be a long time.
      if (isCleaning && life.ending!.successor === 'none')
        await this.relay.flushed(shard, clock.now() + Math.min(1000, timeLeft / 4));
      this.relay.drop(shard);
    };
  }

  lost(): void {
    this.relay.drop();
    this.active.reset();
  }

  async close(): Promise<void> {
    this.#timers.close();
    this.records.close();
    this.reads.close();
    await this.shards.close().catch(() => {});
    await this.#store.close().catch(() => {});
  }
}
