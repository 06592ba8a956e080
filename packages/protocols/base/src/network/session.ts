import { setMaxListeners } from 'node:events';
import type { Signals, Store } from './store.ts';
import { countdown } from './timing.ts';

export type Listeners = Pick<Signals, 'frame' | 'wake' | 'changed'>;

const deaf: Listeners = { frame() {}, wake() {}, changed() {} };

interface Opener<Opened> {
  readonly connectTimeoutMs: number;
  open(signals: Signals): Promise<Opened>;
}

/** The life of one connection. */
export class Session<Opened = Store> {
  readonly #driver: Opener<Opened>;
  readonly #life = new AbortController();
  readonly #closers: (() => void)[] = [];

  constructor(driver: Opener<Opened>) {
    this.#driver = driver;
    setMaxListeners(0, this.#life.signal);
  }

  /** Aborts, with the reason, when the connection breaks or is closed. */
  get ended(): AbortSignal {
    return this.#life.signal;
  }

  open(listeners = deaf): Promise<Opened> {
    const signals: Signals = {
      ...listeners,
      ended: this.ended,
      onEnd: (close) => void (this.ended.aborted ? close() : this.#closers.unshift(close)),
      dropped: (reason) => this.end(reason),
    };
    return this.within(this.#driver.connectTimeoutMs, this.#driver.open(signals));
  }

  /** Waits for some work, but not past the end of the session, which a wait of `ms` brings about. */
  within<T>(ms: number, work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = countdown(ms, () => this.end(new Error(`no answer in ${ms} ms`)));
      const giveUp = (): void => {
        clearInterval(timer);
        reject(this.ended.reason);
      };
      if (this.ended.aborted) giveUp();
      this.ended.addEventListener('abort', giveUp);
      work
        .finally(() => {
          clearInterval(timer);
          this.ended.removeEventListener('abort', giveUp);
        })
        .then(resolve, reject);
    });
  }

  end(reason: unknown = new Error('the connection was closed')): void {
    this.#life.abort(reason);
    for (const close of this.#closers.splice(0)) close();
  }
}
