import { clock } from '../platform/clock.ts';
import type { Condition } from '../platform/condition.ts';
import type { Ending } from './ending.ts';

// A sender that is blocked cannot say that it is done, and must not hold up the others for long.
const SENDER_PATIENCE_MS = 1000;
// Most reloads are through within this, and then the old instance cleans up before the new one serves.
const LINGER_AFTER_MS = 100;
const STREAM_PATIENCE_MS = 500;

/** The work that an instance has accepted, as its ending sees it. */
export interface AcceptedWork {
  /** Whether every sender has said that it sends no more. */
  readonly sendersAreDone: boolean;
  /** Whether nothing is queued, running, streaming or deferred. */
  readonly isIdle: boolean;
  /** Whether nothing is queued or running. */
  readonly mailboxIsIdle: boolean;
  /** Whether a message that came now would begin at once, but for streams. */
  readonly hasCaughtUp: boolean;
  /** Whether it reads a kept mailbox, which goes to a successor with all of its senders at once. */
  readonly keepsMailbox: boolean;
  /** Whether a stored message has begun and is not finished. */
  readonly runsStoredMail: boolean;
  readonly hasStreams: boolean;
  /** Refuses what arrives from now on. Stored mail stays stored. */
  refuseMore(): void;
  /** Ends the streams, and leaves to the next holder the stored mail that is queued or deferred. */
  interrupt(): void;
  /** Waits no longer for the steps of streams that have been ended. */
  abandonStreams(): void;
}

/** Waits for the accepted work to finish, for as long as the ending allows. */
export class Drain {
  readonly #work: AcceptedWork;
  readonly #progress: Condition;
  readonly #began = clock.now();
  #ending!: Ending;
  /** When what can be left undone is left, so that the clean-up has its time. */
  #cutoff = Infinity;
  #half = Infinity;

  constructor(work: AcceptedWork, progress: Condition) {
    this.#work = work;
    this.#progress = progress;
  }

  follow(ending: Ending, shutdownTimeout: number): void {
    const isSooner = ending.deadline < (this.#ending?.deadline ?? Infinity);
    this.#ending = ending;
    if (!isSooner) return;
    this.#half = Math.min(shutdownTimeout, ending.deadline - clock.now()) / 2;
    this.#cutoff = Math.min(this.#cutoff, ending.deadline - this.#half);
  }

  async run(): Promise<void> {
    const work = this.#work;
    const patience = (): number => this.#began + Math.min(SENDER_PATIENCE_MS, this.#half / 2);
    // Before a successor, a late sender is waited for, since what it sends is not to be refused.
    await this.#until(
      () => work.sendersAreDone,
      () => (this.#ending.successor === 'none' ? patience() : this.#cutoff),
    );
    work.refuseMore();
    await this.#until(
      () => work.isIdle,
      () => this.#cutoff,
    );
    work.interrupt();
    const interrupted = clock.now();
    await this.#until(
      () => !work.hasStreams,
      () => interrupted + Math.min(STREAM_PATIENCE_MS, this.#half / 4),
    );
    work.abandonStreams();
    await this.#until(() => work.mailboxIsIdle);
  }

  /**
   * Resolves once the successor can take the new work without passing any of the old, while this
   * instance goes on with its streams, deferred replies and concurrent handlers.
   */
  async untilOnlyLingering(isOver: () => boolean): Promise<void> {
    const work = this.#work;
    const until = (holds: () => boolean, by = Infinity): Promise<unknown> =>
      this.#progress.until(
        () => isOver() || holds(),
        () => by,
      );
    const lingers = (): boolean => work.hasCaughtUp && !(work.isIdle && work.sendersAreDone);
    await until(() => false, this.#began + LINGER_AFTER_MS);
    // A call that a late sender stores for this instance is lost once the successor reads the mailbox.
    const patience = work.keepsMailbox ? (this.#cutoff - this.#began) / 2 : SENDER_PATIENCE_MS;
    await until(() => work.sendersAreDone, this.#began + patience);
    await until(lingers);
    // Only the holder of the name can acknowledge stored mail, so the successor would run it again.
    await until(() => !work.runsStoredMail, clock.now() + Math.min(this.#half, 2500));
    await until(lingers);
  }

  #until(holds: () => boolean, by?: () => number): Promise<unknown> {
    return this.#progress.until(() => this.#ending.abrupt || holds(), by);
  }
}
