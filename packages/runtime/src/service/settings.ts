import type { BusOrInfo } from '../bus/api/connect.ts';
import type { BusChoice } from '../bus/api/spawn-bus.ts';
import type { EndLimits } from '../lifecycle/ending.ts';
import { limitOf } from '../platform/clock.ts';
import type { ExitReason } from '../platform/exit.ts';

/** Where a service runs: in a child process, a worker thread, or the caller's own thread. */
export type Placement = 'process' | 'thread' | 'inline';

/** When a service is started again: never, after a crash, or after any end but `stop` and `kill`. */
export type Restart = 'temporary' | 'transient' | 'permanent';

/** How restarts are limited and spaced. */
export interface RestartLimits {
  /** More restarts than this in `within` milliseconds end it for good. 5 by default. */
  maxRestarts?: number;
  /** 10,000 by default. */
  within?: number;
  /** The pause before each restart but the first doubles from `min` (100) to `max` (5,000). */
  backoff?: { min?: number; max?: number };
}

/** How a service's process is launched. Each field defaults to the caller's own. */
export interface ExecSettings {
  execPath?: string;
  execArgv?: string[];
  /** Added to the caller's environment. `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  cwd?: string;
  /** A command to put in front, such as `['nice']`. */
  wrapper?: string[];
}

/** The options of a service, apart from its arguments and its bus. Times are milliseconds. */
export interface ServiceOptions extends RestartLimits {
  /** Its name on the bus. By default the name of the class, made unique. */
  name?: string;
  /** `'process'` by default. */
  runIn?: Placement;
  /** The limit for each call. 30,000 by default, and 0 for none. */
  timeout?: number;
  /** 30,000 by default. */
  startTimeout?: number;
  /** How long an orderly stop may take before the service is killed. 5,000 by default. */
  shutdownTimeout?: number;
  /** How often `on_interval` runs. 200 by default. */
  interval?: number;
  /** How often `should_end` is asked while nothing happens. 200 by default. */
  cycle?: number;
  /** How many handlers run at once. 1 by default. */
  concurrency?: number;
  /** How many messages of one sender the mailbox holds. 10,000 by default. */
  mailboxLimit?: number;
  /** What a sender does at the limit. `'wait'` by default. */
  overflow?: 'wait' | 'reject';
  /** Log a hook's error and go on, instead of crashing. */
  interceptErrors?: boolean;
  /** Send a handler's real error to the caller. */
  exposeErrorDetails?: boolean;
  /** The signals for `on_sig`. */
  signals?: readonly NodeJS.Signals[];
  /** End when any of these processes has ended. */
  watchPids?: readonly number[];
  /** Files to which its output is appended. */
  redirect?: { stdout?: string; stderr?: string };
  exec?: ExecSettings;
  /** Outlive the caller, as a daemon. */
  detached?: boolean;
  /** Skip `exit` listeners, and exit with 128 + N after signal N. */
  usePosixExit?: boolean;
  /** `'temporary'` by default, and `'permanent'` under a supervisor. */
  restart?: Restart;
  /** How many instances stand behind the name. 1 by default. */
  replicas?: number;
  /** Share the name with the services that other programs start under it. */
  group?: boolean;
  /** Kill the service when its event loop has been blocked this long. */
  watchdog?: number;
  /** Replace the service, once it has drained, when it has grown past this many bytes. */
  maxMemory?: number;
  /** For an entity: a SQLite file's path, a server's URL, or `'memory'`. By default the bus's own. */
  store?: string | StoreChoice;
  /** For an entity: how long a key stays awake with nothing to do. 60,000 by default. */
  idleAfter?: number;
  /** For an entity: how many keys each replica keeps awake. 100,000 by default. */
  maxActive?: number;
  /** For an entity: how long it remembers an `idempotencyKey`. A day by default. */
  idempotencyWindow?: number;
}

/** Where an entity keeps its state. `protocol` names a package that exports a `stateStore`. */
export interface StoreChoice {
  protocol: string;
  route?: string;
  options?: Record<string, unknown>;
}

export interface EntitySettings extends Required<
  Pick<ServiceOptions, 'idleAfter' | 'maxActive' | 'idempotencyWindow'>
> {
  readonly store: StoreChoice | undefined;
  readonly isNamed: boolean;
  /** The first of these options that was given, which a class that is no entity refuses. */
  readonly given: string | undefined;
}

/** Which bus a service joins. By default, one that this program's services share. */
export interface BusSelection extends BusChoice {
  bus?: BusOrInfo;
}

/** The `args` option, which is required if the constructor has required parameters. */
export type WithArguments<
  Class extends new (...args: never[]) => unknown,
  Options,
  Args = Class extends new (...args: infer A) => unknown ? A : never,
> = Class extends (new () => unknown) | { options: { args: unknown } }
  ? [options?: Options & { args?: Args }]
  : [options: Options & { args: Args }];

/**
 * A class has a `module` too, and must not slip through as a location. TypeScript tries this last when
 * a class is given no options, so its error shows this text.
 */
export type NotAClass = {
  prototype?: 'this class needs its constructor arguments: pass { args: [...] }';
};

/** A service that is named by its module, so that the caller need not load it. */
export interface ServiceLocation {
  module: string | URL;
  /** `'default'` by default. */
  export?: string;
}

/** What the running service needs to know of its options. */
export type HostSettings = Required<
  Pick<
    ServiceOptions,
    | 'runIn'
    | 'timeout'
    | 'shutdownTimeout'
    | 'interval'
    | 'cycle'
    | 'concurrency'
    | 'mailboxLimit'
    | 'overflow'
    | 'interceptErrors'
    | 'exposeErrorDetails'
    | 'signals'
    | 'watchPids'
    | 'usePosixExit'
    | 'restart'
    | 'watchdog'
    | 'maxMemory'
  >
> & { readonly entity: EntitySettings };

export function wantsRestart(restart: Restart, reason: ExitReason): boolean {
  if (restart === 'permanent') return reason !== 'stopped' && reason !== 'killed';
  return restart === 'transient' && reason === 'crashed';
}

export function endLimitsOf(
  settings: Pick<HostSettings, 'timeout' | 'shutdownTimeout'>,
): EndLimits {
  const shutdownTimeout = limitOf(settings.shutdownTimeout);
  const longestCall = limitOf(settings.timeout) === Infinity ? 30_000 : settings.timeout;
  return { shutdownTimeout, reloadTimeout: shutdownTimeout + longestCall };
}
