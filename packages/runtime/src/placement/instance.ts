import { rmSync } from 'node:fs';
import { hasCode, IpcmError } from '@ipcm/protocol-base';
import type { KnownPeer } from '../bus/names/peer-record.ts';
import type { Encoded } from '../codec/codec.ts';
import {
  type Ending,
  type EndLimits,
  merge,
  received,
  toSend,
  within,
  type Standby,
} from '../lifecycle/ending.ts';
import type { Replaceable } from '../lifecycle/reloadable-run.ts';
import { afterPoll, clock, type Timer } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { describeExit, type Exit, type ExitReason } from '../platform/exit.ts';
import { holding } from '../platform/keep-alive.ts';
import { endGroups } from '../platform/process-groups.ts';
import { addLeftover, dropLeftover, type Leftover } from '../platform/reaper.ts';
import { summaryOf } from '../platform/report.ts';
import { grabSignal } from '../service/signals.ts';
import { type Job, type Report, thawThrown } from './orders.ts';
import type { RunnerExit, Launch, LaunchSettings, Runner } from './runner.ts';
import { Watchdog } from './watchdog.ts';

// How long the processes of a service that has died get for their own clean-up.
const ORPHAN_GRACE_MS = 1000;

export interface InstanceSettings extends LaunchSettings, EndLimits {
  /** For errors, as in "Cannot start Counter". */
  readonly label: string;
  /** Each is `Infinity` for no limit. */
  readonly startTimeout: number;
  readonly watchdog: number;
}

/** How the starter of a service takes part in an instance's life. */
export interface InstanceHooks {
  /** It is launched only after this. */
  readonly after?: Promise<void>;
  joined?(peer: KnownPeer): void;
  unsent?(frame: Uint8Array): void;
  /** `exited` waits for this, which sees to it that all that the instance sent has been read. */
  follow?(instance: Instance, closed: Promise<Exit>): Promise<void>;
}

interface Verdict {
  readonly reason: ExitReason;
  readonly error?: unknown;
}

const crashed = (why: string): Verdict => ({
  reason: 'crashed',
  error: new IpcmError('ERR_IPCM_CRASHED', why),
});

/**
 * One run of a service or worker, as its starter sees it, whatever the placement. The instance's own
 * `LifeCycle` decides how it ends. This holds it to its deadlines, and clears up after it.
 */
export class Instance implements Replaceable {
  /** Resolves once it and all that it started are gone. Never rejects. */
  readonly exited: Promise<Exit>;
  /** The process in which it runs. */
  pid = process.pid;
  peer: KnownPeer | undefined;
  /** What a worker's function gave. */
  result: Encoded | undefined;
  /** What it has been told of its end, merged with what it has said. */
  ending: Ending | undefined;
  readonly #settings: InstanceSettings;
  readonly #hooks: InstanceHooks;
  readonly #started = deferred();
  readonly #prepared = deferred<Standby[]>();
  readonly #promoted = deferred();
  readonly #closing = deferred<RunnerExit>();
  readonly #leftovers = new Set<Leftover>();
  readonly #signals = new Map<NodeJS.Signals, () => void>();
  readonly #timers: { start?: Timer; end?: Timer } = {};
  /** Unset until it is launched. */
  #runner: Runner | undefined;
  #isClosed = false;
  #watchdog: Watchdog | undefined;
  /** What it has said of its end, and what we have decided, which counts for more. */
  #said: (Verdict & { finished?: boolean; whileLoading?: string }) | undefined;
  #verdict: Verdict | undefined;

  constructor(launch: Launch, job: Job, settings: InstanceSettings, hooks: InstanceHooks = {}) {
    this.#settings = settings;
    this.#hooks = hooks;
    const { startTimeout } = settings;
    if (startTimeout !== Infinity) {
      const why = `It was not ready within its startTimeout of ${startTimeout} ms.`;
      const late = (): unknown =>
        this.peer ??
        this.#kill({ reason: 'crashed', error: new IpcmError('ERR_IPCM_TIMEOUT', why) });
      this.#timers.start = clock.after(startTimeout, () => afterPoll(late));
    }
    const closed = this.#closing.promise.then((closing) => holding(this.#conclude(closing)));
    this.exited = Promise.resolve(hooks.follow?.(this, closed)).then(() => closed);
    void holding(this.started.catch(() => {}));
    if (hooks.after) void hooks.after.then(() => this.#verdict ?? this.#launch(launch, job));
    else this.#launch(launch, job);
  }

  /** Rejects with `ERR_IPCM_START_FAILED`, once nothing of it is left. */
  get started(): Promise<void> {
    return this.#started.promise;
  }

  get childPid(): number | undefined {
    return this.#runner?.childPid;
  }

  prepare(): Promise<Standby[]> {
    this.#sendOnceStarted('prepare');
    return this.#prepared.promise;
  }

  promote(): Promise<void> {
    this.#sendOnceStarted('promote');
    return this.#promoted.promise;
  }

  forewarn(): void {
    if (!this.#isClosed) this.#runner?.send({ type: 'forewarn' });
  }

  async end(order: Ending): Promise<void> {
    const ending = within(order, this.#settings);
    this.#note(ending);
    if (ending.reason === 'killed' || !this.#runner) this.#kill({ reason: ending.reason });
    else if (!this.#isClosed) this.#runner.send({ type: 'end', ending: toSend(ending) });
    await holding(this.exited);
  }

  letGo(): void {
    this.#runner?.letGo?.();
  }

  // Before that, it may not even have been launched.
  #sendOnceStarted(type: 'prepare' | 'promote'): void {
    this.started.then(
      () => this.#isClosed || this.#runner!.send({ type }),
      () => {},
    );
  }

  #launch(launch: Launch, job: Job): void {
    try {
      this.#runner = launch(job, this.#settings, (report) => this.#hear(report));
    } catch (error) {
      return this.#closing.resolve({ code: null, signal: null, error });
    }
    this.pid = this.#runner.childPid ?? this.pid;
    void this.#runner.closed.then(this.#closing.resolve);
  }

  #kill(verdict: Verdict): void {
    if (this.#isClosed) return;
    this.#verdict ??= verdict;
    if (this.#runner) this.#runner.kill();
    else this.#closing.resolve({ code: null, signal: null });
  }

  #note(later: Ending): void {
    if (this.#isClosed) return;
    const before = this.ending;
    const { deadline } = (this.ending = before ? merge(before, later) : later);
    if (deadline >= (before?.deadline ?? Infinity)) return;
    clock.cancel(this.#timers.end);
    // An end of its own keeps its reason, on which a restart depends.
    const late = (): void =>
      this.#kill(
        (this.#said?.reason ?? 'stopped') === 'stopped' ? { reason: 'killed' } : this.#said!,
      );
    // If this thread was blocked, the news that it has ended in time is waiting to be read.
    this.#timers.end = clock.after(Math.max(deadline - clock.now(), 0), () => afterPoll(late));
  }

  #hear(report: Report): void {
    switch (report.type) {
      case 'joined':
        return this.#hooks.joined?.(report.peer);
      case 'started':
        ({ pid: this.pid, peer: this.peer } = report);
        clock.cancel(this.#timers.start);
        this.#watch();
        return this.#started.resolve();
      case 'prepared':
        return this.#prepared.resolve(report.standbys);
      case 'promoted':
        this.peer = report.peer;
        return this.#promoted.resolve();
      case 'ending':
        this.#said = {
          reason: report.ending.reason,
          error: report.error && thawThrown(report.error),
          whileLoading: report.whileLoading,
        };
        return this.#note(within(received(report.ending), this.#settings));
      case 'ended':
        this.#said!.finished = true;
        this.result = report.result;
        return;
      case 'pong':
        return this.#watchdog?.answered();
      case 'leftover':
        this.#leftovers[report.present ? 'add' : 'delete'](report.leftover);
        return void (report.present ? addLeftover : dropLeftover)(report.leftover);
      case 'grab':
        return this.#relay(report.signal, report.grabbed);
      case 'unsent':
        return this.#hooks.unsent?.(report.frame);
    }
  }

  #relay(signal: NodeJS.Signals, grabbed: boolean): void {
    this.#signals.get(signal)?.();
    if (grabbed)
      this.#signals.set(
        signal,
        grabSignal(signal, () => this.#runner?.send({ type: 'signal', signal })),
      );
  }

  #watch(): void {
    const { watchdog } = this.#settings;
    if (watchdog === Infinity) return;
    this.#watchdog = new Watchdog(
      watchdog,
      () => this.#runner!.send({ type: 'ping' }),
      () =>
        this.#kill(crashed(`Its watchdog fired: its event loop was blocked for ${watchdog} ms.`)),
    );
  }

  async #conclude(closing: RunnerExit): Promise<Exit> {
    this.#isClosed = true;
    clock.cancel(this.#timers.start);
    clock.cancel(this.#timers.end);
    this.#watchdog?.stop();
    for (const letGo of this.#signals.values()) letGo();
    await this.#clearLeftovers();
    const said = this.#said;
    const { reason, error } =
      this.#verdict ??
      (said && (said.finished || said.reason === 'crashed')
        ? said
        : verdictOn(closing, this.childPid ? 'process' : 'thread'));
    const exit = { reason, code: closing.code, signal: closing.signal, error };
    const why =
      reason === 'crashed'
        ? `${said?.whileLoading ? `${said.whileLoading}: ` : ''}${summaryOf(error)}`
        : `it ${describeExit(exit)} before it was ready.`;
    // The one failure that a caller is likely to expect, and to act on.
    const lostName = hasCode(error, 'ERR_IPCM_NAME_TAKEN') && !(error as Error).cause;
    for (const step of [this.#started, this.#prepared, this.#promoted]) {
      step.reject(
        new IpcmError(
          lostName ? 'ERR_IPCM_NAME_TAKEN' : 'ERR_IPCM_START_FAILED',
          `Cannot start ${this.#settings.label}: ${why}`,
          reason === 'crashed' ? { cause: error } : undefined,
        ),
      );
    }
    return exit;
  }

  async #clearLeftovers(): Promise<void> {
    const leftovers = [...this.#leftovers];
    const leaders = leftovers
      .filter((leftover) => leftover.startsWith('g'))
      .map((group) => Number(group.slice(1)));
    await endGroups(leaders, this.#verdict?.reason === 'killed' ? 0 : ORPHAN_GRACE_MS);
    for (const leftover of leftovers) {
      if (leftover.startsWith('d'))
        rmSync(leftover.slice(1), { recursive: true, force: true, maxRetries: 3 });
      await dropLeftover(leftover);
    }
  }
}

/** For one that has ended without a word. */
function verdictOn({ code, signal, error }: RunnerExit, runner: string): Verdict {
  if (error) return { reason: 'crashed', error };
  if (signal === 'SIGABRT' || code === 134)
    return crashed('Its process aborted with SIGABRT, as it does when it runs out of heap memory.');
  if (signal) return crashed(`Its process was killed by ${signal}.`);
  return code === 0 ? { reason: 'ended' } : crashed(`Its ${runner} exited with code ${code}.`);
}
