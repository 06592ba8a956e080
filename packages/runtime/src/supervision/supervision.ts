import { IpcmError } from '@ipcm/protocol-base';
import { type Ending, stopped } from '../lifecycle/ending.ts';
import type { Run } from '../lifecycle/reloadable-run.ts';
import { Shutdown } from '../lifecycle/shutdown.ts';
import { clock } from '../platform/clock.ts';
import { Condition } from '../platform/condition.ts';
import { deferred } from '../platform/deferred.ts';
import { describeExit, type Exit, exitOf } from '../platform/exit.ts';
import { holding } from '../platform/keep-alive.ts';
import { log } from '../platform/report.ts';
import { type Restart, type RestartLimits, wantsRestart } from '../service/settings.ts';
import type { Strategy } from '../service/tree-types.ts';
import { RestartRecord } from './restart-policy.ts';

/** What a supervisor knows of a child. */
export interface Supervised {
  /** For the log. */
  readonly label: string;
  /** Its name on the bus, or those of all the services under it. */
  readonly names: readonly string[];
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
  /** In a restart, `down` has the names that are not restarted until this run is up. */
  launch(down?: readonly string[]): Run;
  forewarn?(): void;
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
  readonly #alive = new Map<Supervised, Run>();
  readonly #lastExits = new Map<Supervised, Exit>();
  /** Recoveries run one at a time, except under one_for_one, where each child has its own queue. */
  readonly #recoveries = new Map<object, Promise<void>>();
  readonly #changes = new Condition();
  readonly #exited = deferred<Exit>();
  #ending: { readonly exit: Exit; readonly shutdown: Shutdown } | undefined;
  /** Whether it ended because there were too many restarts. */
  gaveUp = false;

  constructor(children: readonly Supervised[], policy: Policy, down?: readonly string[]) {
    this.#children = children;
    this.#policy = policy;
    this.#record = new RestartRecord(policy);
    this.started = holding(this.#start(down));
    this.started.catch(() => {});
    void Promise.all(children.map((child) => child.finished)).then(
      () => void (this.#ending ?? this.#end(exitOf('ended'), stopped())),
    );
  }

  get exited(): Promise<Exit> {
    return this.#exited.promise;
  }

  end(ending: Ending): Promise<void> {
    return this.#end(exitOf(ending.reason), ending);
  }

  forewarn(): void {
    for (const child of this.#children) child.forewarn?.();
  }

  async #start(down: readonly string[] | undefined): Promise<void> {
    try {
      for (const child of this.#children)
        if (!child.retired && !this.#ending) await this.#launch(child, down);
    } catch (error) {
      await this.#fail(failedStart(error));
      throw error;
    }
    const exit = this.#ending?.exit;
    if (!exit || exit.reason === 'ended') return;
    await this.exited;
    throw new IpcmError(
      'ERR_IPCM_START_FAILED',
      `The start was cut short: it ${describeExit(exit)}.`,
      { cause: exit.error },
    );
  }

  async #launch(child: Supervised, down: readonly string[] | undefined): Promise<void> {
    const run = child.launch(down);
    this.#runs.set(child, run);
    this.#alive.set(child, run);
    const exited = run.exited.finally(
      () => this.#alive.get(child) === run && this.#alive.delete(child),
    );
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
    if (this.#ending || child.retired || !wantsRestart(child.restart, exit.reason)) {
      if (exit.reason === 'crashed' && !child.quiet) logExit(child, exit, '');
      if (!this.#ending) void child.retire();
      return;
    }
    const queue = this.#restartsAlone ? child : this;
    const before =
      this.#recoveries.get(queue) ?? (queue === this ? this.started.catch(() => {}) : undefined);
    this.#recoveries.set(
      queue,
      Promise.resolve(before).then(() => this.#recover(child)),
    );
  }

  get #restartsAlone(): boolean {
    return (this.#policy.strategy ?? 'one_for_one') === 'one_for_one';
  }

  get #names(): string[] {
    return [...new Set(this.#children.flatMap((child) => child.names))];
  }

  async #recover(first: Supervised): Promise<void> {
    const toStart = new Set<Supervised>();
    const down = this.#restartsAlone ? first.names : this.#names;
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
      const affected = this.#affectedBy(culprit);
      for (const child of affected) child.forewarn?.();
      for (const replicas of bySet(affected).reverse()) {
        const successor = replicas[0]!.restart === 'temporary' ? 'none' : 'restart';
        for (const child of replicas) toStart.add(child);
        if (!this.#ending) await this.#endChildren(replicas, stopped({ successor, down }));
      }
      const by = clock.now() + pause;
      await this.#changes.until(
        () => this.#ending,
        () => by,
      );
      culprit = await this.#relaunch(toStart, down);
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
  async #relaunch(
    toStart: Set<Supervised>,
    down: readonly string[],
  ): Promise<Supervised | undefined> {
    for (const child of this.#children) {
      if (!toStart.has(child) || child.retired || this.#ending) continue;
      const previous = this.#lastExits.get(child)!;
      try {
        await this.#launch(child, down);
      } catch (error) {
        if (child.retired) continue;
        this.#lastExits.set(child, failedStart(error));
        return child;
      }
      toStart.delete(child);
      this.#policy.onRestart?.(child, previous);
    }
    return undefined;
  }

  #giveUp(culprit: Supervised, exit: Exit, why: string): Promise<void> {
    logExit(culprit, exit, why);
    this.gaveUp = true;
    const error =
      exit.reason === 'crashed'
        ? exit.error
        : new IpcmError('ERR_IPCM_CRASHED', `${culprit.label} ${describeExit(exit)} too often.`);
    return this.#fail({ ...exit, reason: 'crashed', error });
  }

  async #fail(exit: Exit): Promise<void> {
    if (this.#ending) await this.exited;
    else await this.#end(exit, stopped({ successor: this.#policy.nested ? 'restart' : 'none' }));
  }

  /** Replicas end side by side, or the keys of one would pass to the next. */
  async #endChildren(replicas: Supervised[], ending: Ending): Promise<void> {
    const end = async (child: Supervised): Promise<void> => {
      const run = this.#alive.get(child);
      this.#runs.delete(child);
      await run?.end(ending);
      if (run) this.#lastExits.set(child, await run.exited);
      if (ending.successor !== 'restart') await child.retire();
    };
    await holding(Promise.all(replicas.map(end)));
  }

  async #end(exit: Exit, ending: Ending): Promise<void> {
    if (ending.successor !== 'reload') this.forewarn();
    if (this.#ending) {
      this.#ending.shutdown.amend(ending);
      return void (await this.exited);
    }
    // From now on no child is restarted, so none may wait for another that is down.
    const shutdown = new Shutdown({ ...ending, down: [...(ending.down ?? []), ...this.#names] });
    this.#ending = { exit, shutdown };
    this.#changes.notify();
    await shutdown.endInReverse(
      bySet(this.#children).map((set) => ({ end: (below) => this.#endChildren(set, below) })),
    );
    this.#exited.resolve(exit);
  }
}

/** The children in order, with the replicas of each service together. */
function bySet(children: readonly Supervised[]): Supervised[][] {
  const sets = new Map<object, Supervised[]>();
  for (const child of children) {
    const key = child.replicaSet ?? child;
    sets.set(key, [...(sets.get(key) ?? []), child]);
  }
  return [...sets.values()];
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
