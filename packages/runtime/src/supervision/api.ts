import type { Handle } from '../calls/handle.ts';
import type { UnknownService } from '../calls/types.ts';
import { awaitFirst } from '../platform/await-first.ts';
import type { ServiceClass } from '../service/service.ts';
import type {
  BusSelection,
  NotAClass,
  Restart,
  ServiceLocation,
  WithArguments,
} from '../service/settings.ts';
import type {
  ChildSpec,
  ChildSpecs,
  Supervisor,
  SupervisorOptions,
} from '../service/tree-types.ts';
import type { StartOptions } from './service-config.ts';
import { startService } from './start.ts';
import { starter } from './starter.ts';
import { type Spec, startTree } from './supervise.ts';

type Location = NotAClass & ServiceLocation;

/** Starts a service, by default in a process of its own, and resolves after its `on_start`. */
export function start<Class extends ServiceClass>(
  service: Class,
  ...options: WithArguments<Class, StartOptions>
): Promise<Handle<Class>>;
/** Starts a service without loading its code in the caller. */
export function start<T = UnknownService>(
  service: Location,
  options?: StartOptions & { args?: unknown[] },
): Promise<Handle<T>>;
export function start(service: unknown, options?: unknown): Promise<unknown> {
  return awaitFirst('start', startService(starter, undefined, service, options));
}

/** Starts children in order, and restarts them by a strategy when they fail. */
export function supervise<Children extends ChildSpecs>(
  options: SupervisorOptions<Children> & BusSelection,
): Promise<Supervisor<Children>> {
  const starting: Promise<unknown> = startTree(starter, undefined, options);
  return awaitFirst('supervise', starting as Promise<Supervisor<Children>>);
}

/** A service as the child of a supervisor. It takes the options of `start`, and is `'permanent'` by default. */
export function child<Class extends ServiceClass>(
  service: Class,
  ...options: WithArguments<Class, StartOptions>
): ChildSpec<Handle<Class>>;
export function child<T = UnknownService>(
  service: Location,
  options?: StartOptions & { args?: unknown[] },
): ChildSpec<Handle<T>>;
export function child(service: unknown, options?: unknown): ChildSpec {
  return { kind: 'service', service, options } satisfies Spec as ChildSpec;
}

/** A supervisor as the child of another, which handles it when it gives up. */
export function supervisor<Children extends ChildSpecs>(
  options: SupervisorOptions<Children> & BusSelection & { restart?: Restart },
): ChildSpec<Supervisor<Children>> {
  return { kind: 'supervisor', options } satisfies Spec as ChildSpec<Supervisor<Children>>;
}
