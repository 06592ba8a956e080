import type { Handle } from '../calls/handle.ts';
import type { Exit } from '../platform/exit.ts';
import type { Listenable } from '../platform/emitter.ts';
import type { RestartLimits } from './settings.ts';

/** Which children are restarted along with one that has failed: none, all, or those after it. */
export type Strategy = 'one_for_one' | 'one_for_all' | 'rest_for_one';

/** A child of a supervisor, made by `child` or `supervisor`. `Running` is what it becomes. */
export interface ChildSpec<Running = unknown> {
  readonly kind: 'service' | 'supervisor';
  /** Only in the types. */
  readonly running?: Running;
}

/** The children of a supervisor, in the order in which they start. A key is a service's name. */
export type ChildSpecs = Record<string, ChildSpec>;

/** What a supervisor looks after, and how. */
export interface SupervisorOptions<Children extends ChildSpecs> extends RestartLimits {
  /** `'one_for_one'` by default. */
  strategy?: Strategy;
  children: Children;
}

/** The events of a Supervisor, with their arguments. */
export interface SupervisorEvents {
  /** A child has been replaced. The fields, but for its name, are those of the one that ended. */
  restart: [restart: Exit & { readonly name: string }];
  exit: [exit: Exit];
}

/** A running supervisor. */
export interface Supervisor<Children extends ChildSpecs = Record<string, ChildSpec<Handle>>>
  extends Listenable<SupervisorEvents>, AsyncDisposable {
  /** A Handle for each service, and a Supervisor for each supervisor. They outlive restarts. */
  readonly children: { readonly [Name in keyof Children]: NonNullable<Children[Name]['running']> };
  /** If it gives up and nobody has looked at this, or listens for `exit`, the program fails. */
  readonly exited: Promise<Exit>;
  /** Stops the children, last first. */
  stop(): Promise<void>;
  kill(): Promise<void>;
  /** Reloads the children, one at a time. */
  reload(): Promise<void>;
  /** Lets the program end while the children run. */
  unref(): this;
}
