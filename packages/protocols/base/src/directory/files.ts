import { readdirSync, readFileSync, renameSync, rmdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { hasCode } from '../errors.ts';

// Other processes change these files at any moment, so a missing one is an answer, not an error.
// The calls are synchronous because they take microseconds, and the thread pool may be the user's.

export function unlessMissing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

export const listIfThere = (directory: string): string[] =>
  unlessMissing(() => readdirSync(directory)) ?? [];

export const readIfThere = (path: string): string | undefined =>
  unlessMissing(() => readFileSync(path, 'utf8'));

export function renameIfThere(from: string, to: string): boolean {
  return unlessMissing(() => (renameSync(from, to), true)) ?? false;
}

/** Writes so that a reader sees the old text or the new, never a part. `writer` must be unique. */
export function replaceFile(path: string, text: string, writer: string): void {
  const draft = join(dirname(path), `.${writer}`);
  writeFileSync(draft, text);
  renameSync(draft, path);
}

export function removeIfEmpty(directory: string): void {
  try {
    rmdirSync(directory);
  } catch (error) {
    if (!hasCode(error, 'ENOENT', 'ENOTEMPTY', 'EEXIST')) throw error;
  }
}
