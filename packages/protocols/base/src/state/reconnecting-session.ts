import { IpcmError, newerFormat } from '../errors.ts';
import { failure, failureOf, needsNewConnection } from '../network/failures.ts';
import { Session } from '../network/session.ts';
import { countdown } from '../network/timing.ts';
import type { StateDriver, StateSession } from './driver.ts';

const FORMAT = 1;

/** One connection to a state store. When it breaks, its open calls fail and the next one connects anew. */
export class ReconnectingSession {
  readonly #driver: StateDriver;
  readonly #calls = new Set<(error: Error) => void>();
  #current: { session: Session<StateSession>; opening: Promise<StateSession> } | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(driver: StateDriver) {
    this.#driver = driver;
  }

  run<T>(work: (store: StateSession) => Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(this.#explain(undefined));
    const { session, opening } = (this.#current ??= this.#connect());
    return new Promise((resolve, reject) => {
      this.#calls.add(reject);
      if (this.#calls.size === 1) this.#watch();
      opening.then(work).then(
        (value) => this.#finish(reject) && resolve(value),
        (error: unknown) => {
          if (needsNewConnection(this.#driver, error)) session.end(error);
          else if (this.#finish(reject)) reject(this.#refusal(error));
        },
      );
    });
  }

  close(): void {
    this.#closed = true;
    this.#current?.session.end();
  }

  #connect(): { session: Session<StateSession>; opening: Promise<StateSession> } {
    const session = new Session(this.#driver);
    session.ended.addEventListener('abort', () => {
      this.#current = undefined;
      for (const reject of this.#calls) reject(this.#explain(session.ended.reason));
      this.#calls.clear();
      this.#watch();
    });
    const opening = session.open().then((store) => this.#checkFormat(store));
    opening.catch((error: unknown) => {
      session.end(this.#driver.isFull?.(error) ? this.#refusal(error) : error);
    });
    return { session, opening };
  }

  async #checkFormat(store: StateSession): Promise<StateSession> {
    let format = await store.format();
    if (format === undefined) {
      await store.create(FORMAT);
      format = await store.format();
    }
    if (format === FORMAT) return store;
    const what = `The state in ${this.#driver.label}`;
    if (format !== undefined && format > FORMAT) throw newerFormat(what, format, FORMAT);
    throw new IpcmError('ERR_IPCM_BAD_STORE', `${what} has no valid format version.`);
  }

  #finish(call: (error: Error) => void): boolean {
    if (!this.#calls.delete(call)) return false;
    this.#watch();
    return true;
  }

  // Counts from the last answer, so that a long queue is not taken for silence. The timer also keeps
  // the event loop alive while a call is open.
  #watch(): void {
    clearInterval(this.#watchdog);
    if (this.#calls.size === 0) return;
    const ms = this.#driver.connectTimeoutMs;
    this.#watchdog = countdown(ms, () => {
      this.#current?.session.end(new Error(`no answer in ${ms} ms`));
    });
  }

  #explain(reason: unknown): IpcmError {
    if (!this.#closed) return failureOf(this.#driver, 'The use of state', reason);
    // Not `ERR_IPCM_CLOSED`, which would promise that an open commit has written nothing.
    return failure(this.#driver, 'No longer connected to', 'the state store was closed.');
  }

  #refusal(error: unknown): IpcmError {
    if (error instanceof IpcmError) return error;
    const isFull = this.#driver.isFull?.(error);
    const { message, cause } = isFull
      ? failure({ ...this.#driver, cureFor: () => 'Make room.' }, 'No state fits into', error)
      : failure(this.#driver, 'A request for state was refused by', error);
    return new IpcmError(isFull ? 'ERR_IPCM_STORE_FULL' : 'ERR_IPCM_BAD_STORE', message, { cause });
  }
}
