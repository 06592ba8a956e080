import { existsSync, realpathSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

// A deployment tool may prune the folder in which a program has run for months.

/** Asks the system, where `process.cwd()` would answer from memory. `undefined` if it is gone. */
export function workingDirectory(): string | undefined {
  try {
    return realpathSync.native('.');
  } catch {
    return undefined;
  }
}

let last = process.env.PWD ?? dirname(process.execPath);

/** The working directory as it was last known. */
export function lastDirectory(): string {
  try {
    // In a thread it is empty where it would have thrown.
    return (last = process.cwd() || last);
  } catch {
    return last;
  }
}

// The program may have moved before it loaded the runtime. Then its shell's PWD has what it preloaded.
function startingDirectory(): string {
  const { PWD, NODE_OPTIONS = '' } = process.env;
  const preloaded = /(?:-r|--require|--import|loader)[ =](\.\.?\/\S+)/.exec(
    `${process.execArgv.join(' ')} ${NODE_OPTIONS}`,
  )?.[1];
  const hasMoved =
    PWD && preloaded && !existsSync(preloaded) && existsSync(resolve(PWD, preloaded));
  return hasMoved ? PWD : lastDirectory();
}

/** What a relative path in a flag or a variable of Node's was relative to. */
export let firstDirectory = startingDirectory();

/** A thread has its starter's flags as they are. */
export function inheritDirectories(first: string, latest: string): void {
  [firstDirectory, last] = [first, latest];
}

/** The folder itself, or the nearest above it that is still there. Node cannot start in one that is not. */
export function nearestDirectory(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestDirectory(dirname(path));
}
