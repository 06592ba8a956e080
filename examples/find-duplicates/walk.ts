import { lstatSync, readdirSync } from 'node:fs';
import { sep } from 'node:path';

export interface File {
  path: Buffer;
  size: number;
}

export interface Unreadable {
  path: Buffer;
  error: NodeJS.ErrnoException;
}

const SEPARATOR = Buffer.from(sep);

/** The regular files under a folder that are not empty. It follows no symbolic link. */
export function* walk(folder: Buffer): Generator<File | Unreadable> {
  const prefix = folder.at(-1) === SEPARATOR[0] ? folder : Buffer.concat([folder, SEPARATOR]);
  try {
    for (const name of readdirSync(folder, 'buffer')) yield* visit(Buffer.concat([prefix, name]));
  } catch (error) {
    yield { path: folder, error: error as Error };
  }
}

function* visit(path: Buffer): Generator<File | Unreadable> {
  try {
    const stats = lstatSync(path);
    if (stats.isDirectory()) yield* walk(path);
    else if (stats.isFile() && stats.size > 0) yield { path, size: stats.size };
  } catch (error) {
    yield { path, error: error as Error };
  }
}
