import { IpcmError } from '@ipcm/protocol-base';
import { nameRule } from '../bus/names/addresses.ts';
import { killed } from '../lifecycle/ending.ts';
import type { Run } from '../lifecycle/reloadable-run.ts';
import { Instance } from '../placement/instance.ts';
import { freeze, thaw, type WorkerJob } from '../placement/orders.ts';
import { launchProcess } from '../placement/process.ts';
import { launchThread } from '../placement/thread.ts';
import { deferred } from '../platform/deferred.ts';
import { describeExit, type Exit } from '../platform/exit.ts';
import { holding } from '../platform/keep-alive.ts';
import { moduleUrlOf } from '../platform/modules.ts';
import { checkOptions, checkValue, is } from '../platform/options.ts';
import { log, printable } from '../platform/report.ts';
import type { Parent, ServiceWorker, WorkerOptions } from '../service/starter-types.ts';
import type { Restart } from '../service/settings.ts';
import { checkBackoff, limitRules, restartRule } from './restart-policy.ts';
import { type Supervised, Supervision } from './supervision.ts';

const rules = {
  ...limitRules,
  export: is.text,
  args: is.array,
  runIn: is.oneOf('process', 'thread'),
  restart: restartRule,
};

/** `ctx.worker`: one function in a process or thread, under a supervisor of its own. */
class Worker implements Supervised {
  readonly label: string;
  readonly restart: Restart;
  readonly names = [];
  readonly limits = {};
  readonly quiet = true;
  readonly handle: ServiceWorker;
  retired = false;
  readonly #job: WorkerJob;
  readonly #options: WorkerOptions;
  readonly #finished = deferred();
  readonly #result = deferred<unknown>();
  readonly #leave: () => void;
  #instance!: Instance;
  #observed = false;

  constructor(parent: Parent, name: string, job: WorkerJob, options: WorkerOptions) {
    this.label = `the worker ${printable(name)}`;
    this.restart = options.restart ?? 'temporary';
    this.#job = job;
    this.#options = options;
    const supervision = new Supervision([this], options);
    const kill = (): Promise<void> => supervision.end(killed());
    const pid = (): number => this.#instance.pid;
    const result = (): Promise<unknown> => ((this.#observed = true), this.#result.promise);
    this.handle = {
      name,
      kill,
      get pid() {
        return pid();
      },
      get result() {
        return result();
      },
    };
    // Left out of copies, so that a list of workers can be logged or sent.
    Object.defineProperty(this.handle, 'result', { enumerable: false });
    parent.workers.set(name, this.handle);
    const leaveParent = parent.dependants.add({ end: kill });
    this.#leave = () => (leaveParent(), parent.workers.delete(name));
  }

  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  launch(): Run {
    const launch = this.#options.runIn === 'thread' ? launchThread : launchProcess;
    const settings = {
      label: this.label,
      startTimeout: Infinity,
      shutdownTimeout: 5000,
      reloadTimeout: 5000,
      watchdog: Infinity,
    };
    const instance = (this.#instance = new Instance(launch, this.#job, settings));
    // A function has no mailbox to drain, and may never return.
    return {
      started: instance.started,
      exited: instance.exited,
      end: () => instance.end(killed()),
    };
  }

  async retire(): Promise<void> {
    if (this.retired) return this.finished;
    this.retired = true;
    const exit = await holding(this.#instance.exited);
    this.#leave();
    await this.#settle(exit).then(this.#result.resolve, (error) => {
      this.#result.reject(error);
      if (exit.reason === 'crashed' && !this.#observed) log(`${this.label} has failed:`, error);
    });
    this.#finished.resolve();
  }

  async #settle(exit: Exit): Promise<unknown> {
    const { result, started } = this.#instance;
    if (result !== undefined) return thaw(result);
    if (exit.reason === 'crashed') await started;
    const wasThrown =
      exit.reason === 'crashed' &&
      !(exit.error instanceof IpcmError && exit.error.code === 'ERR_IPCM_CRASHED');
    throw wasThrown
      ? exit.error
      : new IpcmError(
          'ERR_IPCM_PEER_GONE',
          `There is no result: ${this.label} ${describeExit(exit)}.`,
        );
  }
}

export function startWorker(
  parent: Parent,
  name: string,
  module: string | URL,
  given: WorkerOptions | undefined,
): ServiceWorker {
  checkValue("A worker's name", name, nameRule);
  const options = checkOptions('ctx.worker', given, rules);
  checkBackoff(options);
  if (parent.workers.has(name))
    throw new IpcmError(
      'ERR_IPCM_NAME_TAKEN',
      `A worker called ${printable(name)} is running already.`,
    );
  const job = {
    kind: 'worker',
    module: moduleUrlOf(module, "A worker's module"),
    name: options.export ?? 'default',
    args: freeze(options.args ?? [], 'args'),
  } as const;
  return new Worker(parent, name, job, options).handle;
}
