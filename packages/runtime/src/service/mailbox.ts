import PQueue, { type Options, type QueueAddOptions } from 'p-queue';
import { afterPoll, real } from '../platform/clock.ts';
import type { Condition } from '../platform/condition.ts';
import { queueMicrotask } from '../platform/microtask.ts';
import { FairQueue } from './fair-queue.ts';
import { TurnContext } from './turn-context.ts';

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
  /** Set for a timer or hook of an entity's key, which runs outside the mailbox. */
  readonly key?: string;
  startedAt: number;
  cycle?: string;
  /** Set once it has been queued. Takes it out of the queue, and says whether it was still there. */
  dequeue?: () => boolean;
  /** Never throws or rejects. Gives a promise only if it is not finished yet. */
  run(): Promise<unknown> | void;
  /** Called as it ends, if `run` has given a promise. A `then` would cost each async handler more. */
  afterRun?(): void;
}

/** Runs turns, in order for each lane, and at most `concurrency` at once. */
export class Mailbox {
  /** The turns that have begun and have not finished. */
  readonly running: Turn[] = [];
  readonly context = new TurnContext<Turn>();
  readonly #queue: PQueue;
  readonly #progress: Condition;
  #phase: 'shut' | 'open' | 'yielding' | 'halted' = 'shut';
  #entered = false;
  /** The count of turns that were added from within a turn, and are not queued yet. */
  #arriving = 0;
  /** The count of running turns that met a free place, and so never went through the queue. */
  #direct = 0;
  #concurrency = 1;
  #spent = 0;
  #lastFinish = 0;
  /** How long the last turn kept the next from beginning. */
  lastRunMs = 0;

  constructor(concurrency: number, progress: Condition) {
    this.#progress = progress;
    // The rest of p-queue's interface for a queue serves priorities, which a mailbox has no use for.
    const options = { concurrency, autoStart: false, queueClass: FairQueue } as unknown as Options<
      never,
      QueueAddOptions
    >;
    this.#queue = new PQueue(options) as PQueue;
    this.concurrency = concurrency;
  }

  get concurrency(): number {
    return this.#concurrency;
  }

  set concurrency(concurrency: number) {
    this.#concurrency = concurrency;
    if (concurrency > 1) this.context.track();
    this.#regulate();
  }

  /** The count of turns that wait. */
  get size(): number {
    return this.#queue.size;
  }

  get isIdle(): boolean {
    return this.#queue.size + this.running.length + this.#arriving === 0;
  }

  get hasNobodyWaiting(): boolean {
    return this.#phase === 'open' && this.#queue.size + this.#arriving === 0;
  }

  get isSaturated(): boolean {
    return this.#phase === 'shut' || this.running.length >= this.concurrency;
  }

  add(lane: unknown, turn: Turn): void {
    const queue = this.#queue;
    if (this.#phase === 'halted') return;
    if (this.#entered) {
      // Added by the turn that is running, which is not counted yet.
      this.#arriving++;
      return queueMicrotask(() => (this.#arriving--, this.add(lane, turn)));
    }
    const isFull = queue.pending + this.#direct >= this.#concurrency;
    if (this.#phase !== 'open' || queue.size > 0 || isFull) {
      if (queue.size === 0) this.#regulate();
      return void queue.add(() => this.#run(turn), { lane, holder: turn } as QueueAddOptions);
    }
    // A turn that meets a free place needs no queue, which saves it 2 µs.
    if (this.#run(turn, this.#afterDirect)) this.#direct++;
  }

  /** Runs a turn while the mailbox is shut or halted, as `on_start` and `on_cleanup` do. */
  async runAlone(turn: Turn): Promise<void> {
    await this.#run(turn);
  }

  open(): void {
    if (this.#phase !== 'shut') return;
    this.#phase = 'open';
    this.#regulate();
  }

  /** Begins no more turns. */
  halt(): void {
    this.#phase = 'halted';
    this.#queue.pause();
    this.#queue.clear();
  }

  readonly #afterDirect = (): void => {
    this.#direct--;
    if (this.#queue.size > 0) this.#regulate();
  };

  /** Leaves the queue the places that direct turns have not taken. */
  #regulate(): void {
    const places = this.#concurrency - this.#direct;
    if (this.#phase !== 'open' || places < 1) return this.#queue.pause();
    this.#queue.concurrency = places;
    this.#queue.start();
  }

  #run(turn: Turn, after?: () => void): Promise<unknown> | void {
    const startedAt = (turn.startedAt = real.now());
    this.#entered = true;
    const unfinished = this.context.run(turn);
    this.#progress.notify();
    this.#entered = false;
    if (!unfinished) return this.#finish(turn, startedAt, true);
    this.running.push(turn);
    const isAlone = this.#concurrency === 1;
    if (!isAlone) this.lastRunMs = real.now() - startedAt;
    return unfinished.then(() => {
      turn.afterRun?.();
      this.running.splice(this.running.indexOf(turn), 1);
      this.#finish(turn, startedAt, isAlone);
      this.#progress.notify();
      after?.();
    });
  }

  #finish(turn: Turn, startedAt: number, wasAlone: boolean): void {
    this.context.finish(turn);
    const now = real.now();
    if (wasAlone) this.lastRunMs = now - startedAt;
    if (!turn.isMail) return;
    const before = this.#spent;
    // Time in which several turns ran counts once.
    const elapsed = now - Math.max(startedAt, this.#lastFinish) + LEAST_TURN_MS;
    // The first of several to finish may have spent it waiting, while the event loop turned.
    this.#spent += wasAlone || before > 0 ? elapsed : Math.min(elapsed, SLICE_MS / 4);
    this.#lastFinish = now;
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
      this.#regulate();
    });
  }
}
