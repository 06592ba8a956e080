import { IpcmError } from '@ipcm/protocol-base';
import { settlesWithin } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { describeExit, type Exit, exitOf } from '../platform/exit.ts';
import { holding } from '../platform/keep-alive.ts';
import { log } from '../platform/report.ts';
import type { Restart, RestartLimits } from '../service/settings.ts';
import type { Strategy } from '../service/tree-types.ts';
import { RestartRecord, wantsRestart } from './restart-policy.ts';

/** One life of something that can be supervised: a service, a worker, or a supervisor. */
export interface Run {
  readonly started: Promise<void>;
  /** Never rejects. */
  readonly exited: Promise<Exit>;
  /** `final` is false if another run will follow. */
  stop(final: boolean): Promise<void>;
  kill(): Promise<void>;
}

/** What a supervisor knows of a child. */
export interface Supervised {
  /** For the log. */
  readonly label: string;
  readonly restart: Restart;
  readonly limits: RestartLimits;
  /** Shared by the replicas of one service. */
  readonly replicaSet?: object;
  /** Once set, it is never launched again. */
  readonly retired: boolean;
  /** Resolves when it has retired and nothing of it is left. */
  readonly finished: Promise<unknown>;
  /** Set if someone else reports a crash that leads to no restart. */
  readonly quiet?: boolean;
  launch(): Run;
  retire(): Promise<unknown>;
}

export interface Policy extends RestartLimits {
  readonly strategy?: Strategy;
  /** Whether a supervisor above may run this one again after it has given up. */
  readonly nested?: boolean;
  onRestart?(child: Supervised, previous: Exit): void;
}

/** The exit of a child whose start has failed, with the real error. */
const failedStart = (error: unknown): Exit =>
  exitOf('crashed', error instanceof IpcmError && 'cause' in error ? error.cause : error);

/**
 * One run of a supervisor. It serves `supervise`, the `restart` option, replicas and workers alike:
 * a plain `start` is a one_for_one supervisor whose children are the replicas.
 */
export class Supervision implements Run {
  readonly started: Promise<void>;
  readonly #children: readonly Supervised[];
  readonly #policy: Policy;
  readonly #record: RestartRecord<Supervised>;
  /** The runs that should be up. One that is being stopped on purpose is only in `#alive`. */
  readonly #runs = new Map<Supervised, Run>();
  readonly #alive = new Map<Run, Supervised>();
  readonly #lastExits = new Map<Supervised, Exit>();
  /** Recoveries run one at a time, except under one_for_one, where each child has its own line. */
  readonly #lines = new Map<object, Promise<void>>();
  readonly #interrupted = new Set<() => void>();
  readonly #exited = deferred<Exit>();
  #ending: Exit | undefined;
  /** Whether it ended because there were too many restarts. */
  gaveUp = false;

  constructor(children: readonly Supervised[], policy: Policy) {
    this.#children = children;
    this.#policy = policy;
    this.#record = new RestartRecord(policy);
    this.started = holding(this.#start());
    this.started.catch(() => {});
    void Promise.all(children.map((child) => child.finished)).then(() =>
      this.#end(exitOf('ended'), true),
    );
  }

  get exited(): Promise<Exit> {
    return this.#exited.promise;
  }

  stop(final: boolean): Promise<void> {
    return this.#end(exitOf('stopped'), final);
  }

  async kill(): Promise<void> {
    for (const run of this.#alive.keys()) void run.kill();
    await this.#end(exitOf('killed'), true);
  }

  async #start(): Promise<void> {
    try {
      for (const child of this.#children)
        if (!child.retired && !this.#ending) await this.#launch(child);
    } catch (error) {
      await this.#end(failedStart(error), !this.#policy.nested);
      throw error;
    }
    if (!this.#ending || this.#ending.reason === 'ended') return;
    await this.exited;
    throw new IpcmError(
      'ERR_IPCM_START_FAILED',
      `The start was cut short: it ${describeExit(this.#ending)}.`,
      { cause: this.#ending.error },
    );
  }

  async #launch(child: Supervised): Promise<void> {
    const run = child.launch();
    this.#runs.set(child, run);
    this.#alive.set(run, child);
    const exited = run.exited.finally(() => this.#alive.delete(run));
    try {
      await run.started;
    } catch (error) {
      await exited;
      this.#runs.delete(child);
      throw error;
    }
    void exited.then((exit) => this.#runs.get(child) === run && this.#onExit(child, exit));
  }

  #onExit(child: Supervised, exit: Exit): void {
    this.#runs.delete(child);
    this.#lastExits.set(child, exit);
    if (this.#ending || child.retired || !wantsRestart(child.restart, exit)) {
      if (exit.reason === 'crashed' && !child.quiet) logExit(child, exit, '');
      if (!this.#ending) void child.retire();
      return;
    }
    const line = (this.#policy.strategy ?? 'one_for_one') === 'one_for_one' ? child : this;
    const before =
      this.#lines.get(line) ?? (line === this ? this.started.catch(() => {}) : undefined);
    this.#lines.set(
      line,
      Promise.resolve(before).then(() => this.#recover(child)),
    );
  }

  async #recover(first: Supervised): Promise<void> {
    const down = new Set<Supervised>();
    // Starts that fail slowly would never fill the window, so failures in a row count by themselves.
    for (let culprit: Supervised | undefined = first, failures = 0; culprit; failures++) {
      if (this.#ending || (failures === 0 && (culprit.retired || this.#runs.has(culprit)))) return;
      const exit = this.#lastExits.get(culprit)!;
      const { maxRestarts, within } = this.#record.limitsFor(culprit);
      const pause = failures < maxRestarts ? this.#record.admit(culprit) : undefined;
      if (pause === undefined)
        return this.#giveUp(
          culprit,
          exit,
          `. It is not restarted: the limit is ${maxRestarts} restarts in ${within} ms`,
        );
      logExit(culprit, exit, pause > 0 ? `. Restarting it in ${pause} ms` : '. Restarting it');
      for (const child of this.#affectedBy(culprit).reverse()) {
        down.add(child);
        if (!this.#ending) await this.#stopChild(child, child.restart === 'temporary');
      }
      if (pause > 0) await this.#rest(pause);
      culprit = await this.#relaunch(down);
    }
  }

  #affectedBy(culprit: Supervised): Supervised[] {
    const { strategy } = this.#policy;
    if (strategy === 'one_for_all') return [...this.#children];
    const rest =
      strategy === 'rest_for_one' ? this.#children.slice(this.#children.indexOf(culprit) + 1) : [];
    // Replicas stand side by side, not one after another.
    return [
      culprit,
      ...rest.filter((child) => !child.replicaSet || child.replicaSet !== culprit.replicaSet),
    ];
  }

  /** Gives the child that failed to start, if one did. */
  async #relaunch(down: Set<Supervised>): Promise<Supervised | undefined> {
    for (const child of this.#children) {
      if (!down.has(child) || child.retired || this.#ending) continue;
      const previous = this.#lastExits.get(child)!;
      try {
        await this.#launch(child);
      } catch (error) {
        if (child.retired) continue;
        this.#lastExits.set(child, failedStart(error));
        return child;
      }
      down.delete(child);
      this.#policy.onRestart?.(child, previous);
    }
    return undefined;
  }

  async #rest(ms: number): Promise<void> {
    if (this.#ending) return;
    const woken = deferred();
    this.#interrupted.add(woken.resolve);
    await settlesWithin(woken.promise, ms);
    this.#interrupted.delete(woken.resolve);
  }

  #giveUp(culprit: Supervised, exit: Exit, why: string): Promise<void> {
    logExit(culprit, exit, why);
    this.gaveUp = true;
    const error =
      exit.reason === 'crashed'
        ? exit.error
        : new IpcmError('ERR_IPCM_CRASHED', `${culprit.label} ${describeExit(exit)} too often.`);
    return this.#end({ ...exit, reason: 'crashed', error }, !this.#policy.nested);
  }

  async #stopChild(child: Supervised, final: boolean): Promise<void> {
    this.#runs.delete(child);
    for (const [run, owner] of this.#alive) {
      if (owner !== child) continue;
      await run.stop(final);
      this.#lastExits.set(child, await run.exited);
    }
    if (final) await child.retire();
  }

  async #end(exit: Exit, final: boolean): Promise<void> {
    if (this.#ending) return void (await this.exited);
    this.#ending = exit;
    for (const wake of this.#interrupted) wake();
    for (const child of [...this.#children].reverse()) await holding(this.#stopChild(child, final));
    this.#exited.resolve(exit);
  }
}

function logExit({ label }: Supervised, exit: Exit, consequence: string): void {
  const text = `${label} ${describeExit(exit)}${consequence}.`;
  // Our own account of a death has no stack worth reading.
  if (
    exit.reason !== 'crashed' ||
    (exit.error instanceof IpcmError && exit.error.code === 'ERR_IPCM_CRASHED')
  )
    log(text);
  else log(`${label} crashed${consequence}:`, exit.error);
}
