import type { Protocol } from '@ipcm/protocol-base';
import { moduleOfCase } from '../cases/index.ts';
import { badOption } from './bad-option.ts';
import { moduleOf } from './protocol-module.ts';

type Late<T> = T | (() => T | Promise<T>);

/** How to run the suite. */
export interface SuiteOptions {
  /** A path or URL. Without it: the protocol's default, or a private path. A function gives it late. */
  route?: Late<string | undefined>;
  /** The protocol's options, as data that can be copied to another process. */
  options?: Late<Record<string, unknown>>;
  /** Runs only the cases whose names match this regular expression. */
  only?: string | RegExp;
  /** The time limit of one case. The default is 60,000. */
  timeout?: number;
  /** How many cases run at once. The default is 3. */
  concurrency?: number;
}

/** As much of `ProtocolSuite` as the runner needs. */
export interface SuiteClass {
  readonly name: string;
  readonly module: string;
  readonly prototype: object;
  tests(): string[];
}

/** What a case's process is told. It may hold a password, so it travels by stdin. */
export interface Job {
  readonly suite: { module: string; name: string };
  /** The module of each built-in case, which loads faster than the whole suite. */
  readonly builtIn: Record<string, string | undefined>;
  readonly protocol: string;
  readonly route: string | undefined;
  readonly options: Record<string, unknown>;
  readonly timeout: number;
}

/** Set in a case's process. */
export const CASE_VARIABLE = 'IPCM_TESTKIT_CASE';

const OPTIONS = ['route', 'options', 'only', 'timeout', 'concurrency'];
const LONGEST_TIMEOUT = 2 ** 30;

/** Checks the options, and gives the names of the cases that they select. */
export function selectCases(suite: SuiteClass, options: SuiteOptions): string[] {
  if (process.env[CASE_VARIABLE]) {
    throw badOption(
      'A case has loaded a file that runs the suite. Keep the protocol, and any subclass of ProtocolSuite, in a file that does not.',
    );
  }
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key));
  if (unknown) throw badOption(`The suite has no option ${unknown}. It has ${OPTIONS.join(', ')}.`);
  const { only = '', timeout = 0, concurrency = 1 } = options;
  if (!(timeout >= 0)) throw badOption('timeout is a number of milliseconds.');
  if (!(concurrency >= 1)) throw badOption('concurrency is a number, 1 or more.');

  const names = suite.tests().filter((name) => name.search(only) !== -1);
  if (names.length > 0) return names;
  throw badOption(`No case matches ${only}. The cases are ${suite.tests().join(', ')}.`);
}

export async function prepareJob(
  suite: SuiteClass,
  protocol: Protocol | string,
  settings: SuiteOptions,
): Promise<Job> {
  const { route, options = {}, timeout = 60_000 } = settings;
  const job = {
    suite: { module: suite.module, name: suite.name },
    builtIn: Object.fromEntries(
      suite.tests().map((name) => [name, moduleOfCase(name, Reflect.get(suite.prototype, name))]),
    ),
    protocol: await moduleOf(protocol),
    route: typeof route === 'function' ? await route() : route,
    options: typeof options === 'function' ? await options() : options,
    timeout: Math.min(timeout || Infinity, LONGEST_TIMEOUT),
  };
  try {
    return structuredClone(job);
  } catch (cause) {
    throw badOption('Each case runs in another process, so options must be plain data.', cause);
  }
}
