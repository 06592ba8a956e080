import type { AsyncLocalStorage } from 'node:async_hooks';

const hooks = process.getBuiltinModule('node:async_hooks');
// Made as the runtime loads, so it holds no store of the user's.
const clean = new hooks.AsyncResource('ipcm');

/** Runs each turn in an async context of its own, and knows on whose behalf code is running. */
export class TurnContext<Turn extends { run(): Promise<unknown> | void }> {
  #last: Turn | undefined;
  #storage: AsyncLocalStorage<Turn> | undefined;
  #closed = false;

  get current(): Turn | undefined {
    return this.#storage ? this.#storage.getStore() : this.#last;
  }

  run(turn: Turn): Promise<unknown> | void {
    this.#last = turn;
    return clean.runInAsyncScope(this.#runInNewScope, this, turn);
  }

  finish(turn: Turn): void {
    if (this.#last === turn) this.#last = undefined;
  }

  /**
   * Keeps `current` right for code that runs beside a turn, as after `defer`. On Node 20 this slows
   * every promise in the thread, so it waits until it is needed, and ends with the service.
   */
  track(): void {
    if (this.#storage || this.#closed) return;
    this.#storage = new hooks.AsyncLocalStorage();
    if (this.#last) this.#storage.enterWith(this.#last);
  }

  close(): void {
    this.#closed = true;
    this.#storage?.disable();
    this.#storage = undefined;
  }

  // Before Node 24, `enterWith` writes to the resource that is running, so no two turns can share one.
  #runInNewScope(turn: Turn): Promise<unknown> | void {
    return new hooks.AsyncResource('ipcm.turn').runInAsyncScope(this.#runTracked, this, turn);
  }

  #runTracked(turn: Turn): Promise<unknown> | void {
    return this.#storage ? this.#storage.run(turn, () => turn.run()) : turn.run();
  }
}
