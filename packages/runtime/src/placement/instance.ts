import { rmSync } from 'node:fs';
import { hasCode, IpcmError } from '@ipcm/protocol-base';
import type { KnownPeer } from '../bus/names/peer-record.ts';
import type { Encoded } from '../codec/codec.ts';
import { afterPoll, clock, real, type Timer } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { describeExit, type Exit, type ExitReason } from '../platform/exit.ts';
import { holding } from '../platform/keep-alive.ts';
import { endGroups } from '../platform/process-groups.ts';
import { addLeftover, dropLeftover, type Leftover } from '../platform/reaper.ts';
import { summaryOf } from '../platform/report.ts';
import type { Ending } from '../service/host.ts';
import { grabSignal } from '../service/signals.ts';
import { BEATS_PER_WATCHDOG } from './jobs.ts';
import { type Job, type Report, thawThrown } from './orders.ts';
import type { Closing, Launch, LaunchSettings, Runner } from './runner.ts';

// How long the processes of a service that has died get for their own clean-up.
const ORPHAN_GRACE_MS = 1000;

export interface InstanceSettings extends LaunchSettings {
  /** For errors, as in "Cannot start Counter". */
  readonly label: string;
  /** Each is `Infinity` for no limit. */
  readonly startTimeout: number;
  readonly shutdownTimeout: number;
  readonly watchdog: number;
}

interface Verdict {
  readonly reason: ExitReason;
  readonly error?: unknown;
}

const crashed = (why: string): Verdict => ({
  reason: 'crashed',
  error: new IpcmError('ERR_IPCM_CRASHED', why),
});

/** One run of a service or worker, as its starter sees it, whatever the placement. */
export class Instance {
  /** Resolves once it and all that it started are gone. Never rejects. */
  readonly exited: Promise<Exit>;
  /** The process in which it runs. */
  pid: number;
  peer: KnownPeer | undefined;
  /** What a worker's function gave. */
  result: Encoded | undefined;
  onJoined: (peer: KnownPeer) => void = () => {};
  onUnsent: (frame: Uint8Array) => void = () => {};
  readonly #settings: InstanceSettings;
  readonly #runner: Runner;
  readonly #started = deferred();
  readonly #promoted = deferred();
  readonly #leftovers = new Set<Leftover>();
  readonly #signals = new Map<NodeJS.Signals, () => void>();
  readonly #timers: { start?: Timer; end?: Timer; watchdog?: Timer } = {};
  /** What it has said of its end, and what we have decided, which counts for more. */
  #said: (Verdict & { finished?: boolean; whileLoading?: string }) | undefined;
  #verdict: Verdict | undefined;
  #endBy = Infinity;
  #lastBeat = 0;
  #closed = false;

  constructor(launch: Launch, job: Job, settings: InstanceSettings) {
    this.#settings = settings;
    this.#runner = launchSafely(launch, job, settings, (report) => this.#hear(report));
    this.pid = this.#runner.childPid ?? process.pid;
    const { startTimeout } = settings;
    if (startTimeout !== Infinity) {
      const error = (): Error =>
        new IpcmError(
          'ERR_IPCM_TIMEOUT',
          `It was not ready within its startTimeout of ${startTimeout} ms.`,
        );
      this.#timers.start = clock.after(startTimeout, () =>
        this.#kill({ reason: 'crashed', error: error() }),
      );
    }
    this.exited = this.#runner.closed.then((closing) => holding(this.#conclude(closing)));
    void holding(this.started.catch(() => {}));
  }

  /** Rejects with `ERR_IPCM_START_FAILED`, once nothing of it is left. */
  get started(): Promise<void> {
    return this.#started.promise;
  }

  get childPid(): number | undefined {
    return this.#runner.childPid;
  }

  promote(): Promise<void> {
    this.#runner.send({ type: 'promote' });
    return this.#promoted.promise;
  }

  async stop(ending: Pick<Ending, 'final' | 'limit'>): Promise<void> {
    if (!this.#closed) this.#runner.send({ type: 'end', ending: { reason: 'stopped', ...ending } });
    this.#allow(ending.limit, 'stopped');
    await holding(this.exited);
  }

  async kill(): Promise<void> {
    this.#kill({ reason: 'killed' });
    await holding(this.exited);
  }

  letGo(): void {
    this.#runner.letGo?.();
  }

  #kill(verdict: Verdict): void {
    if (this.#closed) return;
    this.#verdict ??= verdict;
    this.#runner.kill();
  }

  #allow(limit = this.#settings.shutdownTimeout, reason: ExitReason): void {
    if (this.#closed || clock.now() + limit >= this.#endBy) return;
    this.#endBy = clock.now() + limit;
    clock.cancel(this.#timers.end);
    this.#timers.end = clock.after(limit, () => {
      // An end of its own keeps its reason, on which a restart depends.
      this.#kill((this.#said?.reason ?? reason) === 'stopped' ? { reason: 'killed' } : this.#said!);
    });
  }

  #hear(report: Report): void {
    switch (report.type) {
      case 'joined':
        return this.onJoined(report.peer);
      case 'started':
      case 'promoted':
        ({ pid: this.pid, peer: this.peer } = report);
        clock.cancel(this.#timers.start);
        this.#watch();
        return (report.type === 'started' ? this.#started : this.#promoted).resolve();
      case 'ending':
        this.#said = {
          reason: report.ending.reason,
          error: report.error && thawThrown(report.error),
          whileLoading: report.whileLoading,
        };
        return this.#allow(report.ending.limit, report.ending.reason);
      case 'ended':
        this.#said!.finished = true;
        this.result = report.result;
        return;
      case 'beat':
        this.#lastBeat = real.now();
        return;
      case 'leftover':
        this.#leftovers[report.present ? 'add' : 'delete'](report.leftover);
        return void (report.present ? addLeftover : dropLeftover)(report.leftover);
      case 'grab':
        return this.#relay(report.signal, report.grabbed);
      case 'unsent':
        return this.onUnsent(report.frame);
    }
  }

  #relay(signal: NodeJS.Signals, grabbed: boolean): void {
    this.#signals.get(signal)?.();
    if (grabbed)
      this.#signals.set(
        signal,
        grabSignal(signal, () => this.#runner.send({ type: 'signal', signal })),
      );
  }

  #watch(): void {
    const { watchdog } = this.#settings;
    if (watchdog === Infinity || this.#timers.watchdog) return;
    const period = watchdog / BEATS_PER_WATCHDOG;
    this.#lastBeat = real.now();
    const check = (): void => {
      const asked = real.now();
      // If it was this thread that was blocked, the beats are waiting to be read.
      afterPoll(
        () =>
          asked - this.#lastBeat > watchdog + period &&
          this.#kill(crashed(`Its watchdog fired: its event loop was blocked for ${watchdog} ms.`)),
      );
    };
    this.#timers.watchdog = real.setInterval(check, period).unref();
  }

  async #conclude(closing: Closing): Promise<Exit> {
    this.#closed = true;
    clock.cancel(this.#timers.start);
    clock.cancel(this.#timers.end);
    real.clearInterval(this.#timers.watchdog);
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
    for (const step of [this.#started, this.#promoted]) {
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

function launchSafely(...[launch, ...args]: [Launch, ...Parameters<Launch>]): Runner {
  try {
    return launch(...args);
  } catch (error) {
    return {
      childPid: undefined,
      closed: Promise.resolve({ code: null, signal: null, error }),
      send() {},
      kill() {},
    };
  }
}

/** For one that has ended without a word. */
function verdictOn({ code, signal, error }: Closing, runner: string): Verdict {
  if (error) return { reason: 'crashed', error };
  if (signal === 'SIGABRT' || code === 134)
    return crashed('Its process aborted with SIGABRT, as it does when it runs out of heap memory.');
  if (signal) return crashed(`Its process was killed by ${signal}.`);
  return code === 0 ? { reason: 'ended' } : crashed(`Its ${runner} exited with code ${code}.`);
}
