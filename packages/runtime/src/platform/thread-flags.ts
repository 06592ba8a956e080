import { tsxPreload } from './loaders.ts';
import { childEnv, childExecArgv } from './node-flags.ts';
import { isSandboxed } from './sandbox.ts';
import {
  firstDirectory,
  lastDirectory,
  nearestDirectory,
  workingDirectory,
} from './working-directory.ts';

const LOADER = /^(-r|--require|--import|--loader|--experimental-loader|-C|--conditions)(=|$)/;
const FOR_THREAD = /^--(no-)?(experimental-|warnings|enable-source-maps)/;
const PRELOAD = /(^|\s)-r\b|--(require|import|\S*loader)\b/;
const TYPESCRIPT_PRELOAD = /--import[ =]("[^"]*|\S*)\.[cm]?ts\b/;
// A thread dies at its start if the working directory is gone, unless it has a module to preload:
// Node then asks for the directory first in a place where it forgives that, and never again.
const ANY_PRELOAD = '--require=node:path';

export interface ThreadFlags {
  env?: NodeJS.ProcessEnv;
  execArgv?: string[];
}

function flagsForThread(cwd: string): string[] {
  return childExecArgv(cwd).filter(
    (flag, index, flags) =>
      LOADER.test(flag) ||
      FOR_THREAD.test(flag) ||
      (!flag.startsWith('-') && LOADER.test(flags[index - 1] ?? '')),
  );
}

/**
 * Options for a Worker, with the user's `own` flags if there are any. A thread inherits every flag by
 * itself, and refuses many if they are spelled out. So they are spelled out only to be rid of
 * `--input-type`, under which it cannot load a file, or for the sake of what it preloads.
 */
export function threadFlags(own?: readonly string[]): ThreadFlags {
  const isGone = workingDirectory() === undefined;
  const cwd = nearestDirectory(lastDirectory());
  const given = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  const tsx = TYPESCRIPT_PRELOAD.test(given) ? tsxPreload(given) : undefined;
  const losesPreload = cwd !== firstDirectory && PRELOAD.test(given);
  // A thread would inherit the real environment, and not the copy that a test has changed.
  if (!isGone && !tsx && !losesPreload && !given.includes('--input-type'))
    return { env: isSandboxed ? childEnv(cwd) : undefined, execArgv: own && [...own] };
  const env = childEnv(cwd);
  // Before all other preloads, of which those in this variable come first.
  if (tsx && !given.includes(tsx)) env.NODE_OPTIONS = `${tsx} ${env.NODE_OPTIONS ?? ''}`;
  const flags = (own ?? flagsForThread(cwd)).filter((flag) => flag !== ANY_PRELOAD);
  return { env, execArgv: isGone ? [ANY_PRELOAD, ...flags] : flags };
}

/** For a pool, which may start a thread from these options months after it was made. */
export function keepFlagsCurrent(options: ThreadFlags, own: ThreadFlags = {}): void {
  Object.defineProperties(options, {
    env: { get: () => own.env ?? threadFlags().env },
    execArgv: { get: () => threadFlags(own.execArgv).execArgv },
  });
}
