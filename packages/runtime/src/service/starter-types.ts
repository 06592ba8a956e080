import type { ChildProcess, SpawnOptions } from 'node:child_process';
import type { Endpoint } from '../bus/endpoint.ts';
import type { Handle } from '../calls/handle.ts';
import type { Calls, CallSettings, UnknownService } from '../calls/types.ts';
import type { Exit } from '../platform/exit.ts';
import type { Dependants } from '../lifecycle/dependants.ts';
import type { Restart, RestartLimits } from './settings.ts';

/** The options of `ctx.worker`. */
export interface WorkerOptions extends RestartLimits {
  /** The function to run. `'default'` by default. */
  export?: string;
  args?: unknown[];
  /** `'process'` by default. */
  runIn?: 'process' | 'thread';
  restart?: Restart;
}

/** One function, running in a process or thread of its own. */
export interface ServiceWorker<Result = unknown> {
  readonly name: string;
  /** The process that runs it now. */
  readonly pid: number;
  /** What the function gave. If nobody awaits this, a failure is only logged. */
  readonly result: Promise<Result>;
  kill(): Promise<void>;
}

/** Threads that run the functions which one module exports. */
export interface Pool<Tasks = UnknownService> {
  /** Within a handler, a task is cancelled along with the request. */
  readonly call: Calls<Tasks>;
  /** The same pool under these settings. Cancelling a task that has begun replaces its thread. */
  with(settings: Omit<CallSettings, 'key' | 'idempotencyKey' | 'meta'>): Pool<Tasks>;
  /** Ends the threads now, which otherwise happens when the service ends. */
  close(): Promise<void>;
}

/** The options of piscina that a pool takes. */
export interface PoolOptions {
  minThreads?: number;
  maxThreads?: number;
  idleTimeout?: number;
  maxQueue?: number | 'auto';
  concurrentTasksPerWorker?: number;
  atomics?: 'sync' | 'async' | 'disabled';
  resourceLimits?: import('node:worker_threads').ResourceLimits;
  argv?: string[];
  execArgv?: string[];
  env?: Record<string, string | undefined>;
  workerData?: unknown;
  taskQueue?: object;
  niceIncrement?: number;
  trackUnmanagedFds?: boolean;
  closeTimeout?: number;
  recordTiming?: boolean;
  loadBalancer?: (...args: never[]) => unknown;
  workerHistogram?: boolean;
  stricterFIFO?: boolean;
}

/** A service, as what it starts sees it. */
export interface Parent {
  readonly endpoint: Endpoint;
  readonly dependants: Dependants;
  readonly workers: Map<string, ServiceWorker>;
  readonly shutdownTimeout: number;
  /** Gives a way to get the signal of the request on whose behalf the code is running. */
  requestSignals(): () => AbortSignal | undefined;
  childEnded(pid: number, exit: Exit): void;
  crash(error: unknown): void;
}

/** What the layers above hand to a service, so that it can start things without importing them. */
export interface Starter {
  start(parent: Parent, service: unknown, options: unknown): Promise<Handle>;
  supervise(parent: Parent, options: unknown): Promise<unknown>;
  worker(
    parent: Parent,
    name: string,
    module: string | URL,
    options: WorkerOptions | undefined,
  ): ServiceWorker;
  pool(parent: Parent, module: string | URL, options: PoolOptions | undefined): Pool;
  spawn(
    parent: Parent,
    command: string,
    args: readonly string[],
    options: SpawnOptions,
  ): ChildProcess;
}
