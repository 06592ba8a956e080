import { existsSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';

// A deployment tool may prune the folder in which a program has run for months.

/** Asks the system, where `process.cwd()` would answer from memory. `undefined` if it is gone. */
export function workingDirectory(): string | undefined {
  try {
    return realpathSync.native('.');
  } catch {
    return undefined;
  }
}

/** The working directory as Node last saw it. */
export function lastDirectory(): string {
  try {
    return process.cwd();
  } catch {
    return process.env.PWD ?? dirname(process.execPath);
  }
}

/** What a relative path in a flag or a variable of Node's was relative to. */
export const firstDirectory = lastDirectory();

/** The folder itself, or the nearest above it that is still there. Node cannot start in one that is not. */
export function nearestDirectory(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestDirectory(dirname(path));
}
