import type { AsyncLocalStorage } from 'node:async_hooks';
import PQueue, { type Options, type QueueAddOptions } from 'p-queue';
import { afterPoll, real } from '../platform/clock.ts';
import { FairQueue } from './fair-queue.ts';

// After this much handling, the mailbox lets the event loop turn, so that timers, signals and
// cancellations get through a flood. Each message counts for a little, however quick it was.
const SLICE_MS = 4;
const LEAST_TURN_MS = 0.002;

/** One run of a handler or hook. */
export interface Turn {
  /** The method or hook. */
  readonly name: string;
  /** Whether it came from a peer. Only those can flood the mailbox. */
  readonly isMail: boolean;
  startedAt: number;
  cycle?: string;
  /** Never throws or rejects. Gives a promise only if it is not finished yet. */
  run(): Promise<unknown> | void;
}

/** Runs turns, in order for each lane, and at most `concurrency` at once. */
export class Mailbox {
  /** The turns that have begun and have not finished. */
  readonly running: Turn[] = [];
  readonly #queue: PQueue;
  readonly #concurrency: number;
  #phase: 'shut' | 'open' | 'yielding' | 'halted' = 'shut';
  #current: Turn | undefined;
  #entered = false;
  #storage: AsyncLocalStorage<Turn> | undefined;
  #spent = 0;
  /** How long the last turn held the event loop. */
  lastRunMs = 0;

  constructor(concurrency: number) {
    this.#concurrency = concurrency;
    // The rest of p-queue's interface for a queue serves priorities, which a mailbox has no use for.
    const options = { concurrency, autoStart: false, queueClass: FairQueue } as unknown as Options<
      never,
      QueueAddOptions
    >;
    this.#queue = new PQueue(options) as PQueue;
    if (concurrency > 1) this.track();
  }

  /** The count of turns that wait. */
  get size(): number {
    return this.#queue.size;
  }

  /** The turn on whose behalf the code is running. */
  get current(): Turn | undefined {
    return this.#storage ? this.#storage.getStore() : this.#current;
  }

  get isSaturated(): boolean {
    return this.#phase === 'shut' || this.running.length >= this.#concurrency;
  }

  add(lane: unknown, turn: Turn): void {
    const queue = this.#queue;
    if (this.#phase === 'halted') return;
    if (this.#entered) {
      // Added by the turn that is running, which p-queue may not know of.
      return queueMicrotask(() => this.add(lane, turn));
    }
    if (this.#phase !== 'open' || queue.size > 0 || queue.pending >= this.#concurrency) {
      void queue.add(() => this.#run(turn), { lane } as QueueAddOptions);
    } else {
      // A synchronous handler that meets an idle mailbox needs no queue, which saves it 2 µs.
      const unfinished = this.#run(turn);
      if (unfinished) void queue.add(() => unfinished);
    }
  }

  /** Runs a turn while the mailbox is shut or halted, as `on_start` and `on_cleanup` do. */
  async runAlone(turn: Turn): Promise<void> {
    await this.#run(turn);
  }

  open(): void {
    if (this.#phase !== 'shut') return;
    this.#phase = 'open';
    this.#queue.start();
  }

  /** Begins no more turns. */
  halt(): void {
    this.#phase = 'halted';
    this.#queue.pause();
    this.#queue.clear();
  }

  async idle(): Promise<void> {
    do {
      await this.#queue.onIdle();
      // A turn that the last one has added is queued by now.
      await Promise.resolve();
    } while (this.#queue.size + this.#queue.pending > 0);
  }

  /**
   * Keeps `current` right for code that runs beside a turn, as after `defer`. On Node 20 this slows
   * every promise in the thread, so it waits until it is needed.
   */
  track(): void {
    if (this.#storage) return;
    this.#storage = new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)();
    if (this.#current) this.#storage.enterWith(this.#current);
  }

  #run(turn: Turn): Promise<unknown> | void {
    const startedAt = (turn.startedAt = real.now());
    this.#current = turn;
    this.#entered = true;
    const unfinished = this.#storage ? this.#storage.run(turn, () => turn.run()) : turn.run();
    this.#entered = false;
    if (!unfinished) return this.#finish(turn, startedAt);
    this.running.push(turn);
    return unfinished.then(() => {
      this.running.splice(this.running.indexOf(turn), 1);
      this.#finish(turn, startedAt);
    });
  }

  #finish(turn: Turn, startedAt: number): void {
    if (this.#current === turn) this.#current = undefined;
    this.lastRunMs = real.now() - startedAt;
    if (!turn.isMail) return;
    const before = this.#spent;
    this.#spent += this.lastRunMs + LEAST_TURN_MS;
    // If the event loop turns by itself meanwhile, as it does between reads, there is no need to yield.
    if (before < SLICE_MS / 4 && this.#spent >= SLICE_MS / 4)
      real.setImmediate(() => (this.#spent = 0));
    if (this.#spent < SLICE_MS || this.#phase !== 'open') return;
    this.#phase = 'yielding';
    this.#queue.pause();
    afterPoll(() => {
      this.#spent = 0;
      if (this.#phase !== 'yielding') return;
      this.#phase = 'open';
      this.#queue.start();
    });
  }
}
