import { createRequire, syncBuiltinESMExports } from 'node:module';
import { IpcmError } from '@ipcm/protocol-base';
import type { SinonFakeTimers, SinonStatic } from 'sinon';
import { clearInterval, setInterval } from '../harness/real-timers.ts';

const CREEP_MS = 250;
// A longer timer fires at once, a fake one too.
const MAX_DELAY_MS = 2 ** 31 - 1;
const OURS = Symbol.for('ipcm.fakeClock');
const USE_ADVANCE =
  'testService has a fake clock of its own. Call jest.useRealTimers(), vi.useRealTimers() or clock.restore() first, and move time with advance().';

/** The clock behind the global timers. Those of Jest, Vitest and sinon all say so in this way. */
function installedClock(): object | undefined {
  const { clock, _isMockFunction } = setTimeout as { clock?: object; _isMockFunction?: true };
  return clock ?? (_isMockFunction && {});
}

/** The timers that sinon leaves alone, made from those that it fakes. Gives the function that undoes this. */
function fakeOtherTimers(): () => void {
  const promises = process.getBuiltinModule('node:timers/promises');
  const timeout = AbortSignal.timeout;
  AbortSignal.timeout = (ms) => {
    const controller = new AbortController();
    const reason = new DOMException('The operation was aborted due to timeout', 'TimeoutError');
    setTimeout(() => controller.abort(reason), ms);
    return controller.signal;
  };
  promises.scheduler.wait = (ms, options) => promises.setTimeout(ms, undefined, options);
  return () => {
    AbortSignal.timeout = timeout;
    Reflect.deleteProperty(promises.scheduler, 'wait');
  };
}

/** A fake clock that lets the bus settle after each timer, so that an async hook can finish. */
export class FakeTime {
  readonly #clock: SinonFakeTimers;
  readonly #settle: () => Promise<void>;
  readonly #restoreOthers: () => void;

  constructor(now: number | Date, settle: () => Promise<void>) {
    const other = installedClock();
    if (other) {
      throw new IpcmError(
        'ERR_IPCM_UNSUPPORTED',
        OURS in other
          ? 'Another service is under test, and a thread has one fake clock. Call its stop() first.'
          : `Fake timers are installed already, and ${USE_ADVANCE}`,
      );
    }
    // Loaded here, since it is large and most users of this package never need it.
    const sinon: SinonStatic = createRequire(import.meta.url)('sinon');
    this.#clock = sinon.useFakeTimers({
      now,
      toFake: [
        'setTimeout',
        'clearTimeout',
        'setInterval',
        'clearInterval',
        'Date',
        'performance',
        'hrtime',
      ],
      shouldClearNativeTimers: true,
    });
    Object.assign(this.#clock, { [OURS]: true });
    this.#settle = settle;
    this.#restoreOthers = fakeOtherTimers();
    // For `import { setTimeout } from 'node:timers/promises'`.
    syncBuiltinESMExports();
  }

  async advance(milliseconds: number): Promise<void> {
    if (!Number.isFinite(milliseconds) || milliseconds < 0) {
      throw new RangeError(`Cannot advance by ${milliseconds}. Give a number of milliseconds.`);
    }
    if (installedClock() !== this.#clock)
      throw new IpcmError(
        'ERR_IPCM_UNSUPPORTED',
        `The timers have been replaced, and ${USE_ADVANCE}`,
      );
    await this.#settle();
    let arrived = false;
    const wait = (left: number): unknown =>
      this.#clock.setTimeout(
        () => (left > MAX_DELAY_MS ? wait(left - MAX_DELAY_MS) : (arrived = true)),
        Math.min(left, MAX_DELAY_MS),
      );
    wait(milliseconds);
    while (!arrived) {
      this.#clock.next();
      await this.#settle();
    }
    // Other timers may be due at this very moment.
    this.#clock.tick(0);
    await this.#settle();
  }

  /** Lets the clock follow real time while a start or stop, which may wait on a timer, goes on. */
  async creepDuring<T>(promise: Promise<T>): Promise<T> {
    const timer = setInterval(() => this.#clock.tick(CREEP_MS), CREEP_MS);
    return promise.finally(() => clearInterval(timer));
  }

  restore(): void {
    this.#restoreOthers();
    this.#clock.restore();
    syncBuiltinESMExports();
  }
}
