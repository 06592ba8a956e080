import { lstatSync, readdirSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { hasCode } from '@ipcm/protocol-base';
import { FOLDER_PREFIX } from '../bus/bus-folder.ts';

export interface LocalBus {
  /** The end of its folder's name, which is easier to type than its info. */
  readonly id: string;
  readonly info: string;
}

// An info string decides which module is loaded, so it counts only if nobody else could have written it.
function isPrivate(folder: string): boolean {
  const stats = lstatSync(folder);
  // Windows has neither uids nor modes, and gives each user a temporary folder of their own.
  const isOwn =
    !process.getuid || (stats.uid === process.getuid() && (stats.mode & 0o777) === 0o700);
  return stats.isDirectory() && isOwn;
}

function infoIn(folder: string): string | undefined {
  try {
    return isPrivate(folder) ? readFileSync(join(folder, 'info'), 'utf8') : undefined;
  } catch (error) {
    // The bus is just coming or going, or the folder is another tool's.
    if (hasCode(error, 'ENOENT', 'EISDIR')) return undefined;
    throw error;
  }
}

/** The buses that this user's programs have opened. Programs that share a route each list it. */
export function localBuses(): LocalBus[] {
  return readdirSync(tmpdir())
    .filter((name) => name.startsWith(FOLDER_PREFIX))
    .sort()
    .flatMap((name) => {
      const info = infoIn(join(tmpdir(), name));
      return info ? { id: name.slice(FOLDER_PREFIX.length), info } : [];
    });
}
