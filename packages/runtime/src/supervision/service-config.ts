import { resolve } from 'node:path';
import { IpcmError } from '@ipcm/protocol-base';
import { nameRule } from '../bus/names/addresses.ts';
import { busChoiceRules } from '../bus/api/spawn-bus.ts';
import { DEFAULT_TIMEOUT_MS } from '../calls/attach.ts';
import { checkClass, entityRules, entitySettingsOf } from '../entity/settings.ts';
import type { InstanceSettings } from '../placement/instance.ts';
import { locate } from '../placement/loading.ts';
import type { ClassLocation } from '../placement/orders.ts';
import { limitOf } from '../platform/clock.ts';
import { uniqueId } from '../platform/identity.ts';
import { badOption, checkOptions, is, isObject, rule } from '../platform/options.ts';
import { printable } from '../platform/report.ts';
import { catchableSignal } from '../service/hooks.ts';
import { isServiceClass, type ServiceClass } from '../service/service.ts';
import {
  type BusSelection,
  endLimitsOf,
  type HostSettings,
  type RestartLimits,
  type ServiceOptions,
} from '../service/settings.ts';
import { checkBackoff, limitRules, restartRule } from './restart-policy.ts';

/** The options of `start`, apart from `args`. */
export interface StartOptions extends ServiceOptions, BusSelection {}

export const busRules = {
  ...busChoiceRules,
  bus: rule(
    'a Bus or its info string',
    (value) => typeof (isObject(value) ? value.info : value) === 'string',
  ),
};

const words = is.listOf(rule('a string', (value) => typeof value === 'string'));

const rules = {
  ...busRules,
  ...limitRules,
  ...entityRules,
  args: is.array,
  name: nameRule,
  runIn: is.oneOf('process', 'thread', 'inline'),
  timeout: is.milliseconds,
  startTimeout: is.milliseconds,
  shutdownTimeout: is.milliseconds,
  interval: is.period,
  cycle: is.period,
  concurrency: is.count(1),
  mailboxLimit: is.count(1),
  overflow: is.oneOf('wait', 'reject'),
  interceptErrors: is.boolean,
  exposeErrorDetails: is.boolean,
  signals: is.listOf(catchableSignal),
  watchPids: is.listOf(
    rule('a pid', (value) => is.positiveInteger.accepts(value) && (value as number) < 2 ** 31),
  ),
  redirect: is.shape({ stdout: is.text, stderr: is.text }),
  exec: is.shape({
    execPath: is.text,
    execArgv: words,
    env: is.object,
    cwd: is.text,
    wrapper: words,
  }),
  detached: is.boolean,
  usePosixExit: is.boolean,
  restart: restartRule,
  replicas: is.positiveInteger,
  group: is.boolean,
  watchdog: is.milliseconds,
  maxMemory: is.count(0),
} satisfies Record<keyof StartOptions | 'args', unknown>;

/** A service and its options, checked and with every default filled in. */
export interface ServiceConfig {
  readonly name: string;
  readonly isNamed: boolean;
  readonly className: string;
  readonly location: ClassLocation;
  readonly Class: ServiceClass | undefined;
  readonly args: unknown[];
  readonly replicas: number;
  readonly group: 'fixed' | 'open' | undefined;
  readonly bus: BusSelection;
  readonly limits: RestartLimits;
  readonly host: HostSettings;
  readonly instance: InstanceSettings;
}

export function pick<T extends object>(options: object, keys: Record<keyof T, unknown>): T {
  return Object.fromEntries(Object.entries(options).filter(([key]) => key in keys)) as T;
}

function refuseWhatPlacementLacks(label: string, options: StartOptions): void {
  const { runIn = 'process', exec = {} } = options;
  if (runIn === 'process') return;
  const ofProcess = {
    detached: options.detached,
    usePosixExit: options.usePosixExit,
    'exec.execPath': exec.execPath,
    'exec.cwd': exec.cwd,
    'exec.wrapper': exec.wrapper,
  };
  const ofThread = {
    exec: options.exec,
    redirect: options.redirect,
    watchdog: options.watchdog,
    maxMemory: options.maxMemory,
  };
  for (const [option, value] of Object.entries(
    runIn === 'thread' ? ofProcess : { ...ofThread, ...ofProcess },
  )) {
    const needs = option in ofThread ? 'a process or thread' : 'a process';
    if (value)
      throw new IpcmError(
        'ERR_IPCM_UNSUPPORTED',
        `Cannot start ${label} with runIn '${runIn}': ${option} needs ${needs} of its own.`,
      );
  }
}

/** `where` names the caller in errors. `defaults` rank below the class's own options. */
export function configOf(
  where: string,
  service: unknown,
  given: unknown,
  defaults: StartOptions = {},
): ServiceConfig {
  type Options = StartOptions & { args?: unknown[] };
  const Class = isServiceClass(service) ? service : undefined;
  const ofClass = checkOptions(`${Class?.name}.options`, Class?.options as Options, rules);
  const ofCaller = checkOptions(where, given as Options, rules);
  const options = { ...defaults, ...ofClass, ...ofCaller };
  const {
    runIn = 'process',
    replicas = 1,
    group,
    redirect,
    exec,
    detached,
    watchdog = 0,
    timeout = DEFAULT_TIMEOUT_MS,
    shutdownTimeout = 5000,
  } = options;
  const location = locate(service, runIn === 'inline');
  const className =
    location.name === 'default' || !location.name
      ? /([^/.]*)[^/]*$/.exec(decodeURI(location.module))![1] || 'Service'
      : location.name;
  const label = printable(options.name ?? className);
  refuseWhatPlacementLacks(label, options);
  checkBackoff(options);
  if (group && options.name === undefined)
    throw badOption(
      `Cannot start ${label} with group: true and no name. Programs find their group by its name.`,
    );
  // A caller who chooses a bus or a protocol replaces the class's choice as a whole.
  const bus = [ofCaller, defaults].find((choice) => choice.bus ?? choice.protocol);
  const config: ServiceConfig = {
    name: options.name ?? `${className.slice(0, 200)}-${uniqueId().slice(0, 6)}`,
    isNamed: options.name !== undefined,
    className,
    location,
    Class,
    args: options.args ?? [],
    replicas,
    group: group ? 'open' : replicas > 1 ? 'fixed' : undefined,
    bus: pick<BusSelection>(bus ?? options, busRules),
    limits: pick<RestartLimits>(options, limitRules),
    host: {
      entity: entitySettingsOf(options),
      runIn,
      timeout,
      shutdownTimeout,
      interval: options.interval ?? 200,
      cycle: options.cycle ?? 200,
      concurrency: options.concurrency ?? 1,
      mailboxLimit: options.mailboxLimit ?? 10_000,
      overflow: options.overflow ?? 'wait',
      interceptErrors: options.interceptErrors ?? false,
      exposeErrorDetails: options.exposeErrorDetails ?? false,
      signals: options.signals ?? [],
      watchPids: options.watchPids ?? [],
      usePosixExit: options.usePosixExit ?? false,
      restart: options.restart ?? 'temporary',
      watchdog: watchdog === Infinity ? 0 : watchdog,
      maxMemory: options.maxMemory === Infinity ? 0 : (options.maxMemory ?? 0),
    },
    instance: {
      label,
      startTimeout: limitOf(options.startTimeout ?? 30_000),
      ...endLimitsOf({ timeout, shutdownTimeout }),
      watchdog: limitOf(watchdog),
      exec,
      detached,
      // A restart must find the same files, wherever the program has moved to by then.
      redirect: redirect && {
        stdout: redirect.stdout && resolve(redirect.stdout),
        stderr: redirect.stderr && resolve(redirect.stderr),
      },
    },
  };
  if (Class) checkClass(Class, config.host);
  return config;
}
