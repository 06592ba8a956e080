import { setTimeout as sleep } from 'node:timers/promises';
import { IpcmError } from '../errors.ts';
import { failure, failureOf, needsNewConnection } from './failures.ts';
import { type Listeners, Session } from './session.ts';
import type { Driver, Store } from './store.ts';
import { backoff, countdown, timingOf } from './timing.ts';

const FIRST_TRY = 3;
// A server that restarts refuses in several ways, none of them news.
const QUIET_RETRIES_MS = 10_000;
// Work that breaks every connection, as a reply above a server's limit does, must come to an end.
// From the first count on it runs apart from the other suspects, so that only the culprit fails.
const BREAKS_TO_SUSPECT = 2;
const BREAKS_TO_FAIL = 8;

interface Task {
  readonly work: (store: Store) => Promise<unknown>;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** The connection that it was last started on. */
  session?: Session;
  /** How many connections have broken under it. */
  breaks: number;
}

type State =
  | { readonly phase: 'up'; readonly session: Session; readonly store: Store }
  | { readonly phase: 'down'; readonly session?: Session }
  | { readonly phase: 'ended'; readonly error: Error; readonly session?: undefined };

export interface ConnectionOwner {
  readonly listeners: Listeners;
  /** Prepares a new connection before any work runs on it. An `IpcmError` ends the retries. */
  rejoin(store: Store): Promise<void>;
  rejoined(store: Store): void;
  warn(error: Error): void;
  lost(error: Error): void;
}

/** How long a connection may stay silent while it has work, before it counts as broken. */
export function patienceOf(driver: Driver): number {
  const { leaseMs, connectTimeoutMs } = driver;
  return connectTimeoutMs + (leaseMs === Infinity ? 0 : leaseMs);
}

/** Runs work on a store, and again on a new connection whenever one breaks under it. */
export class Connection {
  readonly #driver: Driver;
  readonly #owner: ConnectionOwner;
  readonly #tasks = new Set<Task>();
  #state: State = { phase: 'down' };
  #tries = FIRST_TRY;
  #answers = 0;
  #watchdog: NodeJS.Timeout | undefined;

  constructor(driver: Driver, owner: ConnectionOwner) {
    this.#driver = driver;
    this.#owner = owner;
  }

  /** Starts to work on a connection that is open and prepared. */
  adopt(session: Session, store: Store): void {
    const up = (this.#state = { phase: 'up', session, store });
    const onEnd = (): void => {
      if (this.#state !== up) return;
      this.#countBreak(session);
      void this.#reconnect(session.ended.reason);
    };
    if (session.ended.aborted) return onEnd();
    session.ended.addEventListener('abort', onEnd);
    let suspects = Promise.resolve();
    for (const task of this.#tasks) {
      if (task.breaks < BREAKS_TO_SUSPECT) void this.#start(task);
      else suspects = suspects.then(() => (this.#state === up ? this.#start(task) : undefined));
    }
  }

  /** The work may run more than once. Only the last run counts. */
  run<T>(work: (store: Store) => Promise<T>): Promise<T> {
    if (this.#state.phase === 'ended') return Promise.reject(this.#state.error);
    return new Promise<T>((resolve, reject) => {
      const task = { work, resolve, reject, breaks: 0 } as Task;
      this.#tasks.add(task);
      void this.#start(task);
    });
  }

  /** Gives up the connection under `store` for a new one, if it is still in use. */
  restart(store: Store, reason: Error): void {
    if (this.#state.phase === 'up' && this.#state.store === store) this.#state.session.end(reason);
  }

  /** Closes for good. Open and later work rejects with the error. */
  end(error: Error): void {
    const { phase, session } = this.#state;
    if (phase === 'ended') return;
    this.#state = { phase: 'ended', error };
    clearInterval(this.#watchdog);
    session?.end(error);
    for (const task of this.#tasks) task.reject(error);
    this.#tasks.clear();
  }

  async #start(task: Task): Promise<void> {
    const state = this.#state;
    if (state.phase !== 'up') return;
    this.#watchdog ??= this.#watch(state.session);
    task.session = state.session;
    try {
      const value = await task.work(state.store);
      if (this.#state === state) this.#finish(task).resolve(value);
    } catch (error) {
      if (this.#state !== state) return;
      if (needsNewConnection(this.#driver, error)) state.session.end(error);
      else this.#finish(task).reject(failure(this.#driver, 'A request was refused by', error));
    }
  }

  #countBreak(session: Session): void {
    for (const task of this.#tasks) {
      if (task.session !== session || ++task.breaks < BREAKS_TO_FAIL) continue;
      const summary = `Gave up a request under which ${task.breaks} connections broke to`;
      this.#finish(task).reject(failure(this.#driver, summary, session.ended.reason));
    }
  }

  #finish(task: Task): Task {
    this.#tasks.delete(task);
    this.#answers++;
    this.#tries = FIRST_TRY;
    return task;
  }

  // A host that vanishes closes no socket, and TCP would take a quarter of an hour to say so.
  #watch(session: Session): NodeJS.Timeout {
    const answers = this.#answers;
    const patience = patienceOf(this.#driver);
    return countdown(patience, () => {
      this.#watchdog = undefined;
      if (this.#tasks.size === 0) return;
      if (this.#answers === answers) session.end(new Error(`no answer in ${patience} ms`));
      else this.#watchdog = this.#watch(session);
    }).unref();
  }

  async #reconnect(reason: unknown): Promise<void> {
    clearInterval(this.#watchdog);
    this.#watchdog = undefined;
    let down: State = (this.#state = { phase: 'down' });
    let reported = '';
    const report = (warning: Error): void => {
      if (warning.message !== reported) this.#owner.warn(warning);
      reported = warning.message;
    };
    report(failure(this.#driver, 'Reconnecting to', reason));
    const remindAt = performance.now() + QUIET_RETRIES_MS;
    const { lookEveryMs } = timingOf(this.#driver.leaseMs);
    for (;;) {
      await sleep(backoff(this.#tries++, lookEveryMs), undefined, { ref: false });
      if (this.#state !== down) return;
      const session = new Session(this.#driver);
      down = this.#state = { phase: 'down', session };
      try {
        const store = await session.open(this.#owner.listeners);
        await session.within(patienceOf(this.#driver), this.#owner.rejoin(store));
        if (this.#state !== down) return;
        this.adopt(session, store);
        return this.#owner.rejoined(store);
      } catch (error) {
        session.end(error);
        if (this.#state !== down) return;
        if (error instanceof IpcmError) return this.#owner.lost(error);
        if (performance.now() > remindAt) report(failureOf(this.#driver, 'Reconnecting', error));
      }
    }
  }
}
