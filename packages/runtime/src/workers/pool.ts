import { hasCode, IpcmError } from '@ipcm/protocol-base';
import type { Piscina } from 'piscina';
import { addCallerFrames } from '../calls/caller-stack.ts';
import { settingRules } from '../calls/handle.ts';
import { methodProxy } from '../calls/proxy.ts';
import type { CallSettings } from '../calls/types.ts';
import type { Encoded, Rich } from '../codec/codec.ts';
import { type Outputs, ownOutputs } from '../placement/direct-output.ts';
import { freeze, thaw, thawThrown } from '../placement/orders.ts';
import { isBundled, mainFile, runtimeUrl } from '../platform/entry-points.ts';
import { currentLoader, type Loader } from '../platform/loaders.ts';
import { diagnostics, type Headers, headersOf } from '../platform/diagnostics.ts';
import { uniqueId } from '../platform/identity.ts';
import { holding } from '../platform/keep-alive.ts';
import { createRequire, fileOf, moduleUrlOf } from '../platform/modules.ts';
import { checkOptions, is, rule } from '../platform/options.ts';
import { log, printable, summaryOf } from '../platform/report.ts';
import { keepFlagsCurrent, threadFlags } from '../platform/thread-flags.ts';
import type { Parent, Pool, PoolOptions } from '../service/starter-types.ts';
import { flushThreads } from './pool-flush.ts';
import { cancellationOf } from './task-cancellation.ts';

export interface PoolTask {
  readonly module: string;
  readonly name: string;
  readonly args: Encoded;
  readonly headers?: Headers;
  /** The name under which its threads are asked to flush their diagnostics, if anyone listens to those. */
  readonly pool?: string;
}

/** What a pool's threads get from their owner, as environment data: `workerData` is the user's. */
export interface PoolThreadData {
  readonly loader: Loader;
  readonly outputs: Outputs;
}

export const THREAD_DATA = 'ipcm.pool';

export type PoolOutcome = (
  { result: Encoded } | { error: Rich; whileLoading: string | undefined }
) & {
  /** The id of the thread, if that will flush when it is asked to. */
  flushes?: number;
};

const poolRules = {
  minThreads: is.count(0),
  maxThreads: is.count(1),
  idleTimeout: is.milliseconds,
  maxQueue: rule(
    "a whole number or 'auto'",
    (value) => value === 'auto' || is.count(0).accepts(value),
  ),
  concurrentTasksPerWorker: is.count(1),
  atomics: is.oneOf('sync', 'async', 'disabled'),
  resourceLimits: is.object,
  argv: is.array,
  execArgv: is.array,
  env: is.object,
  workerData: rule('anything', () => true),
  taskQueue: is.object,
  niceIncrement: is.count(0),
  trackUnmanagedFds: is.boolean,
  closeTimeout: is.milliseconds,
  recordTiming: is.boolean,
  loadBalancer: is.function,
  workerHistogram: is.boolean,
  stricterFIFO: is.boolean,
} satisfies Record<keyof PoolOptions, unknown>;

/** A piscina pool whose tasks take and give the same values as a service's calls. */
class ThreadPool {
  readonly #requestSignal: () => AbortSignal | undefined;
  readonly #module: string;
  readonly #threads: Promise<Piscina>;
  readonly #leave: () => void;
  /** piscina cancels a task by ending its thread, so such a task cannot share one. */
  readonly #sharesThreads: boolean;
  readonly #id = `ipcm:pool:${uniqueId()}`;
  readonly #flushing = new Set<number>();
  #started: Piscina | undefined;
  #closing: Promise<void> | undefined;

  constructor(parent: Parent, module: string, options: PoolOptions) {
    this.#requestSignal = parent.requestSignals();
    this.#module = module;
    this.#sharesThreads = (options.concurrentTasksPerWorker ?? 1) > 1;
    this.#threads = Promise.resolve().then(() => {
      const { Piscina } = createRequire(runtimeUrl)('piscina') as typeof import('piscina');
      const threadData: PoolThreadData = { loader: currentLoader(), outputs: ownOutputs() };
      process.getBuiltinModule('node:worker_threads').setEnvironmentData(THREAD_DATA, threadData);
      const threads = new Piscina({
        // By default piscina blocks an idle thread, or ends it, and what a task left behind never runs.
        atomics: 'disabled',
        idleTimeout: Infinity,
        // Or it sends the first task to the back of the queue whenever it finds no free thread.
        stricterFIFO: true,
        // Nothing reads its histograms.
        recordTiming: false,
        ...threadFlags(),
        ...(options as object),
        filename: mainFile('pool'),
        name: 'run',
      });
      keepFlagsCurrent(threads.options as object, options as object);
      // piscina replaces a lost thread only up to this count, though tasks may be waiting for it.
      if (options.minThreads === 0)
        Object.defineProperty(threads.options, 'minThreads', {
          get: () => Math.min(threads.queueSize, 1),
        });
      return threads.on('error', (error) =>
        log(`A thread of the pool for ${fileOf(module)} has died between tasks:`, error),
      );
    });
    // Each task gives the error, if the pool could not be made.
    this.#threads.then(
      (threads) => (this.#started = threads),
      () => {},
    );
    this.#leave = parent.dependants.add({ end: () => this.close() });
  }

  view(settings: CallSettings): Pool {
    const { timeout, signal } = settingRules;
    return {
      call: methodProxy(
        () => 'call pool',
        (name) =>
          (...args) =>
            holding(
              diagnostics.task.hasSubscribers
                ? this.#trace(name, args, settings)
                : this.#run(name, args, settings),
            ),
      ),
      with: (more) =>
        this.view({ ...settings, ...checkOptions('with', more, { timeout, signal }) }),
      close: () => this.close(),
    };
  }

  close(): Promise<void> {
    return (this.#closing ??= holding(
      this.#threads
        .then(
          async (threads) => {
            const ids = threads.threads.map(({ threadId }) => threadId);
            await flushThreads(
              this.#id,
              ids.filter((id) => this.#flushing.has(id)),
            );
            await threads.destroy();
          },
          () => {},
        )
        .finally(this.#leave),
    ));
  }

  async #trace(name: string, args: unknown[], settings: CallSettings): Promise<unknown> {
    const trace = diagnostics.task.send({ kind: 'task', service: 'pool', method: name });
    const signals = [settings.signal, this.#requestSignal()];
    try {
      const result = await this.#run(name, args, settings, headersOf(trace));
      trace.end(true);
      return result;
    } catch (error) {
      const cancelled = signals.some((each) => each?.aborted && each.reason === error);
      trace.end(false, error, cancelled ? { cancelled } : undefined);
      throw error;
    }
  }

  async #run(
    name: string,
    args: unknown[],
    { timeout = 0, signal }: CallSettings,
    headers?: Headers,
  ): Promise<unknown> {
    const subject = `The task ${printable(name)}`;
    const pool = diagnostics.flush.hasSubscribers ? this.#id : undefined;
    const task: PoolTask = {
      module: this.#module,
      name,
      args: freeze(args, 'args'),
      headers,
      pool,
    };
    const cancellation = cancellationOf(subject, timeout, [signal, this.#requestSignal()]);
    let outcome: PoolOutcome;
    try {
      const threads = this.#started ?? (await this.#threads);
      cancellation?.signal.throwIfAborted();
      if (this.#closing) throw new Error('the pool is closed');
      // piscina does not count the tasks that have a signal.
      const { maxQueue } = threads.options as { maxQueue: number };
      if (threads.queueSize >= Math.max(maxQueue, 1)) throw new Error('Task queue is at limit');
      outcome = await (cancellation
        ? cancellation.race(
            threads.run(task, this.#sharesThreads ? {} : { signal: cancellation.signal }),
          )
        : threads.run(task));
    } catch (cause) {
      cancellation?.signal.throwIfAborted();
      if (this.#closing)
        throw new IpcmError('ERR_IPCM_STOPPING', `${subject} failed: the pool is closed.`);
      const code = /queue is at limit|No task queue/.test(summaryOf(cause))
        ? 'ERR_IPCM_MAILBOX_FULL'
        : cause instanceof RangeError
          ? 'ERR_IPCM_BAD_OPTION'
          : 'ERR_IPCM_PEER_GONE';
      throw new IpcmError(code, `${subject} failed: ${summaryOf(cause)}`, { cause });
    } finally {
      cancellation?.end();
    }
    if (outcome.flushes !== undefined) this.#flushing.add(outcome.flushes);
    if ('result' in outcome) return thaw(outcome.result);
    const cause = thawThrown(outcome.error);
    if (!outcome.whileLoading) {
      addCallerFrames(cause, `the task ${printable(name)}`);
      throw cause;
    }
    const code = hasCode(cause, 'ERR_IPCM_NO_SUCH_METHOD')
      ? 'ERR_IPCM_NO_SUCH_METHOD'
      : 'ERR_IPCM_START_FAILED';
    throw new IpcmError(code, `${subject} failed: ${outcome.whileLoading}: ${summaryOf(cause)}`, {
      cause,
    });
  }
}

export function startPool(
  parent: Parent,
  module: string | URL,
  options: PoolOptions | undefined,
): Pool {
  if (isBundled)
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      "A pool's threads need files of ipcm and piscina that a bundle lacks. Leave '@ipcm/runtime' out of the bundle, as with esbuild's --external:@ipcm/runtime or `external` in Rollup and `externals` in webpack, and install it beside the bundle. Or use ctx.worker or replicas, which need nothing.",
    );
  return new ThreadPool(
    parent,
    moduleUrlOf(module, "A pool's module"),
    checkOptions('ctx.pool', options, poolRules),
  ).view({});
}
