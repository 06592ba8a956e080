import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { format } from 'node:util';
import { IpcmError } from '@ipcm/protocol-base';
import { Client } from '../bus/api/client.ts';
import { checkName } from '../bus/names/addresses.ts';
import { peerOf } from '../calls/attach.ts';
import type { Peer } from '../calls/handle.ts';
import { Requests } from '../calls/requests.ts';
import type { UnknownService } from '../calls/types.ts';
import { awaitFirst } from '../platform/await-first.ts';
import type { Subscribers } from './events/subscribers.ts';
import type { HookLists } from './hooks.ts';
import type {
  Parent,
  Pool,
  PoolOptions,
  ServiceWorker,
  Starter,
  WorkerOptions,
} from './starter-types.ts';
import type { RequestContext } from './request.ts';
import type { ServiceClass } from './service.ts';
import type { NotAClass, ServiceLocation, ServiceOptions, WithArguments } from './settings.ts';
import type { ChildSpecs, Supervisor, SupervisorOptions } from './tree-types.ts';

// `emit` takes its events from `this`, so that a service with events is still a `Service`.
type Emitting<Events> = { readonly '~events'?: Events };
type Valueless<Events> = {
  [Name in keyof Events]: undefined extends Events[Name] ? Name & string : never;
}[keyof Events];

/** What a context needs of the service's host. */
export interface ContextSource extends Parent {
  readonly timeout: number;
  readonly hooks: HookLists;
  readonly grabbed: NodeJS.Signals[];
  readonly request: RequestContext | undefined;
  readonly starter: Starter;
  readonly subscribers: Subscribers;
  debug(text: string): void;
  finish(): void;
}

/** `this.ctx`: who and where a service is, and how it reaches and starts others. */
export class ServiceContext<Events extends object = object> {
  /** Only in the types, where it tells a handle what can be subscribed to. */
  declare readonly '~events'?: Events;
  readonly #source: ContextSource;
  readonly #peers = new Map<string, Peer<never>>();
  #client: Client | undefined;

  /** @internal */
  constructor(source: ContextSource) {
    this.#source = source;
    Requests.of(source.endpoint).peerNamed = (name) => this.peer(name);
  }

  /** This service's name on the bus. */
  get name(): string {
    return this.#source.endpoint.name;
  }

  get pid(): number {
    return process.pid;
  }

  /** The string with which any process can reach this bus. */
  get info(): string {
    return this.#source.endpoint.bus.info;
  }

  /** Sends plain messages under this service's name. Those that come in go to its hooks. */
  get client(): Client {
    return (this.#client ??= new Client(this.#source.endpoint, true));
  }

  /** The signals that reach `on_sig`. */
  get signalsToGrab(): NodeJS.Signals[] {
    return this.#source.grabbed;
  }

  /** The list of callbacks behind each hook. */
  get hooks(): HookLists {
    return this.#source.hooks;
  }

  /** What is being handled. It is for handlers: in a timer's or signal's hook it is `undefined`. */
  get request(): RequestContext {
    return this.#source.request!;
  }

  /** The workers that are running. */
  get workers(): ServiceWorker[] {
    return [...this.#source.workers.values()];
  }

  /** Starts a service on the same bus, which ends with this one. */
  start<Class extends ServiceClass>(
    service: Class,
    ...options: WithArguments<Class, ServiceOptions>
  ): Promise<Peer<Class>>;
  start<T = UnknownService>(
    service: NotAClass & ServiceLocation,
    options?: ServiceOptions & { args?: unknown[] },
  ): Promise<Peer<T>>;
  start(service: unknown, options?: unknown): Promise<unknown> {
    return awaitFirst('this.ctx.start', this.#source.starter.start(this.#source, service, options));
  }

  /** Starts a supervisor on the same bus. If it gives up unobserved, this service crashes. */
  async supervise<Children extends ChildSpecs>(
    options: SupervisorOptions<Children>,
  ): Promise<Supervisor<Children>> {
    return this.#starter().supervise(this.#source, options) as Promise<Supervisor<Children>>;
  }

  /** A Peer for any name on the bus. */
  peer<T = UnknownService>(name: string): Peer<T> {
    if (!this.#peers.has(name)) {
      checkName(name);
      this.#peers.set(
        name,
        peerOf(this.#source.endpoint, name, this.#source.timeout, () => this.#peers.delete(name)),
      );
    }
    return this.#peers.get(name) as unknown as Peer<T>;
  }

  /** Sends an event to its subscribers. It never waits, and throws if the value cannot travel. */
  emit<E, Name extends keyof E & string>(
    this: Emitting<E>,
    event: Name,
    value: NoInfer<E[Name]>,
  ): void;
  emit<E>(this: Emitting<E>, event: NoInfer<Valueless<E>>): void;
  emit(event: string, value?: unknown): void {
    this.#source.subscribers.emit(event, value);
  }

  /** Runs one exported function in a process or thread of its own. */
  worker<Result = unknown>(
    name: string,
    module: string | URL,
    options?: WorkerOptions,
  ): ServiceWorker<Result> {
    return this.#starter().worker(this.#source, name, module, options) as ServiceWorker<Result>;
  }

  /** Ends all workers, as the end of the service also does. */
  async terminateWorkers(): Promise<void> {
    await Promise.all(this.workers.map((worker) => worker.kill()));
  }

  /** A pool of threads for the functions that a module exports. It is closed with the service. */
  pool<Tasks = UnknownService>(module: string | URL, options?: PoolOptions): Pool<Tasks> {
    return this.#starter().pool(this.#source, module, options) as unknown as Pool<Tasks>;
  }

  /** Runs any program, as `child_process.spawn` does. It ends with the service, and `on_pid` hears of its end. */
  spawn(command: string, args: readonly string[] = [], options: SpawnOptions = {}): ChildProcess {
    return this.#starter().spawn(this.#source, command, args, options);
  }

  /** Ends this service in order, once the work that it has accepted is done. */
  end(): void {
    this.#source.finish();
  }

  /** Writes a line to the original stderr, also under `redirect`. */
  debug(...text: unknown[]): void {
    this.#source.debug(`${format(...text)}\n`);
  }

  #starter(): Starter {
    if (this.#source.dependants.closed)
      throw new IpcmError(
        'ERR_IPCM_STOPPING',
        'This service has ended, and can start nothing more.',
      );
    return this.#source.starter;
  }
}
