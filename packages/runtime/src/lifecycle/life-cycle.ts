import type { KnownPeer } from '../bus/names/peer-record.ts';
import { clock } from '../platform/clock.ts';
import { Condition } from '../platform/condition.ts';
import type { ExitReason } from '../platform/exit.ts';
import type { Dependants } from './dependants.ts';
import { type AcceptedWork, Drain } from './drain.ts';
import { type Ending, type EndLimits, type Successor, stopped, within } from './ending.ts';
import { Shutdown } from './shutdown.ts';

// A clean-up that has waited this long for a peer may be waiting for one that waits for the successor.
const CLEANUP_PATIENCE_MS = 1000;

/** The phases of an instance, in the only order in which it can pass through them. It may skip some. */
export type Phase =
  | 'starting'
  | 'standby'
  | 'serving'
  | 'draining'
  | 'cleaning'
  | 'ending dependants'
  | 'leaving'
  | 'ended';

/** What a service does in each phase. `service/host.ts` has the doing, and this folder the deciding. */
export interface Steps {
  /** Unset if the start has not got as far as the bus. */
  readonly work: AcceptedWork | undefined;
  readonly awaitsPeer: boolean;
  /** Loads and constructs the service, joins the bus, and runs `on_start`. */
  start(): Promise<void>;
  /** Opens the mailbox, and tells the starter. */
  open(): void;
  /** Sets its timers going, and reads its stored mail. */
  serve(): Promise<void>;
  claimName(): Promise<void>;
  /** Tells the starter and the senders. It is called again whenever the ending changes. */
  announce(ending: Ending, down: readonly string[], standby: KnownPeer | undefined): void;
  /** Sends its senders on to the successor. With `giveWay`, it tells that one to serve. */
  handOver(standby: KnownPeer, giveWay: boolean): Promise<void>;
  /** With no successor of its own, sends them on to the other replicas. */
  releaseSenders(): void;
  cleanUp(reason: ExitReason): Promise<void>;
  leave(ending: Ending): Promise<void>;
}

export interface LifeSettings extends EndLimits {
  readonly name: string;
  readonly standBy: boolean;
  /** What follows an end that the instance came to by itself. */
  successorAfter(reason: ExitReason): Successor;
  /** Whether one that stands by is there for this instance. */
  isSuccessor(standby: KnownPeer): boolean;
}

/** The state machine of one instance. Stop, kill, crash, restart and reload all come in by `end`. */
export class LifeCycle {
  phase: Phase = 'starting';
  /** Called when the phase or the ending has changed. */
  readonly onChange = new Set<() => void>();
  /** Whether it, or something above it, is ending other than by a reload. */
  isTornDown = false;
  readonly #steps: Steps;
  readonly #settings: LifeSettings;
  readonly #dependants: Dependants;
  readonly #progress: Condition;
  /** Apart from `progress`, which every turn notifies: no call should wake a wait for the ending. */
  readonly #changes = new Condition();
  #mayServe: boolean;
  /** Unset until it serves, and again once it has handed over. */
  #serving: Promise<void> | undefined;
  #shutdown: Shutdown | undefined;
  #drain: Drain | undefined;

  constructor(steps: Steps, settings: LifeSettings, dependants: Dependants, progress: Condition) {
    this.#steps = steps;
    this.#settings = settings;
    this.#dependants = dependants;
    this.#progress = progress;
    this.#mayServe = !settings.standBy;
  }

  get ending(): Ending | undefined {
    return this.#shutdown?.ending;
  }

  /** Whether a reload goes on with other replicas of its name, and puts none in its place. */
  get isLeftOut(): boolean {
    const { successor, standbys = [] } = this.ending ?? {};
    const nameGoesOn = standbys.some(({ name }) => name === this.#settings.name);
    return successor === 'reload' && nameGoesOn && !this.#standby;
  }

  /** The whole life. Never rejects. */
  async run(): Promise<Ending> {
    const steps = this.#steps;
    const isAbrupt = (): boolean => this.ending?.abrupt === true;
    const isKilled = (): boolean => this.ending?.reason === 'killed';

    await this.#attempt(steps.start(), isAbrupt);
    if (steps.work && !isAbrupt()) {
      steps.open();
      if (!this.#mayServe) this.#enter('standby');
      await this.#changes.until(() => this.#mayServe || this.ending);
    }
    if (steps.work && this.#mayServe && !isAbrupt()) {
      this.#enter('serving');
      await this.#attempt((this.#serving = steps.serve()), isAbrupt);
    }
    await this.#changes.until(() => this.ending);

    if (steps.work && !isAbrupt()) {
      this.#enter('draining');
      this.#drain = new Drain(steps.work, this.#progress);
      this.#announce();
      void this.#handOverEarly(this.#drain, steps.work).catch((error) => this.crash(error));
      await this.#drain.run();
    }
    if (steps.work && !isKilled()) {
      this.#enter('cleaning');
      await this.#attempt(steps.cleanUp(this.ending!.reason), isKilled);
    }
    this.#enter('ending dependants');
    await this.#attempt(this.#handOver(), isKilled);
    await this.#dependants.end(this.#shutdown!, () => this.#down);
    this.#enter('leaving');
    await steps.leave(this.ending!);
    this.#enter('ended');
    return this.ending!;
  }

  end(later: Ending): void {
    if (this.phase === 'ended') return;
    const ending = within(later, this.#settings);
    if (this.#shutdown) this.#shutdown.amend(ending);
    else this.#shutdown = new Shutdown(ending);
    // At once, so that a caller learns of the end before the reply of the handler that asked for it.
    this.#announce();
  }

  /** An end that nobody has ordered. */
  endByItself(reason: ExitReason, more?: Pick<Ending, 'error' | 'abrupt'>): void {
    this.end(stopped({ reason, successor: this.#settings.successorAfter(reason), ...more }));
  }

  crash(error: unknown): void {
    this.endByItself('crashed', { error, abrupt: true });
  }

  forewarn(): void {
    this.isTornDown = true;
    this.#dependants.forewarn();
  }

  /** The instance before it takes no more work. */
  takeOver(): void {
    this.#mayServe = true;
    this.#changes.notify();
  }

  /** The instance before it is gone, so it and those below it take up the names. False if it ends. */
  async promote(): Promise<boolean> {
    this.takeOver();
    await this.#changes.until(() => this.phase === 'serving' || this.ending);
    if (!this.ending) await this.#steps.claimName();
    if (!this.ending) await this.#dependants.promote();
    return !this.ending;
  }

  get #standby(): KnownPeer | undefined {
    const { successor, standbys } = this.ending!;
    return successor === 'reload' ? standbys?.find(this.#settings.isSuccessor) : undefined;
  }

  /** Callers wait for its own successor too, which cannot start until this one is gone. */
  get #down(): readonly string[] {
    const { successor, down = [] } = this.ending!;
    return successor === 'none' || this.#standby ? down : [...down, this.#settings.name];
  }

  #enter(phase: Phase): void {
    this.phase = phase;
    this.#changed();
  }

  #changed(): void {
    for (const listener of this.onChange) listener();
    this.#changes.notify();
    this.#progress.notify();
  }

  #announce(): void {
    if (this.ending!.successor !== 'reload') this.forewarn();
    this.#drain?.follow(this.ending!, this.#settings.shutdownTimeout);
    this.#steps.announce(this.ending!, this.#down, this.#standby);
    this.#changed();
  }

  /** Waits for a step unless it no longer matters. A step that fails is a crash. */
  async #attempt(step: Promise<void>, isMoot: () => boolean): Promise<void> {
    let isDone = false;
    void step
      .catch((error) => isMoot() || this.crash(error))
      .then(() => ((isDone = true), this.#changes.notify()));
    await this.#changes.until(() => isDone || isMoot());
  }

  async #handOver(): Promise<void> {
    const standby = this.#standby;
    if (!this.#steps.work) return;
    if (this.isLeftOut) return this.#steps.releaseSenders();
    if (!standby) return;
    const giveWay = this.#serving !== undefined;
    this.#serving = undefined;
    await this.#steps.handOver(standby, giveWay);
  }

  // So that new calls wait neither for a stream, nor for work that may be waiting for them.
  async #handOverEarly(drain: Drain, work: AcceptedWork): Promise<void> {
    if (!this.#standby && !this.isLeftOut) return;
    const isIn = (phase: Phase): boolean => this.phase === phase;
    await drain.untilOnlyLingering(() => !isIn('draining'));
    // A sender that is late to say that it is done follows once its own work has begun.
    while (isIn('draining')) {
      const isLast = work.sendersAreDone;
      await this.#handOver();
      if (isLast) return;
      await this.#progress.until(
        () => !isIn('draining') || (work.sendersAreDone && work.hasCaughtUp),
      );
    }
    while (isIn('cleaning')) {
      const by = clock.now() + CLEANUP_PATIENCE_MS;
      const isOver = await this.#changes.until(
        () => !isIn('cleaning'),
        () => by,
      );
      if (!isOver && this.#steps.awaitsPeer) return this.#handOver();
    }
  }
}
