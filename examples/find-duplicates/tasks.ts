import { createHash } from 'node:crypto';
import { closeSync, openSync, readSync } from 'node:fs';
import type { File, Unreadable } from './walk.ts';

export type Hashed = File & { hash: string };

const chunk = Buffer.alloc(2 ** 20);

/** Runs on a thread of the pool, where it may block. An error travels like any other value. */
export function hashFiles(files: File[]): (Hashed | Unreadable)[] {
  return files.map((file) => {
    try {
      return { ...file, hash: sha256(file.path) };
    } catch (error) {
      return { path: file.path, error: error as Error };
    }
  });
}

/** A file of any size takes one chunk of memory. */
function sha256(path: Buffer): string {
  const hash = createHash('sha256');
  const file = openSync(path, 'r');
  try {
    for (let size; (size = readSync(file, chunk)) > 0;) hash.update(chunk.subarray(0, size));
  } finally {
    closeSync(file);
  }
  return hash.digest('hex');
}
