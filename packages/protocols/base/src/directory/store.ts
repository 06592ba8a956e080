import { mkdirSync, mkdtempSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Place } from '../contract.ts';
import { hasCode, IpcmError, newerFormat } from '../errors.ts';
import { readIfThere, removeIfEmpty } from './files.ts';

/** What a protocol calls the layout of its files. */
export interface StoreFormat {
  readonly protocol: string;
  readonly version: number;
}

interface FormatFile extends StoreFormat {
  /** The route did not exist before this bus, so it may go with it. */
  readonly madeRoute: boolean;
}

const rootOf = (place: Place): string => join(place.route, `ipcm-${place.bus}`);

function readFormat(root: string, expected: StoreFormat): FormatFile | undefined {
  const stats = statSync(root, { throwIfNoEntry: false });
  if (!stats) return undefined;
  if (process.getuid && ![0, stats.uid].includes(process.getuid())) {
    throw new IpcmError('ERR_IPCM_BAD_STORE', `${root} belongs to another user.`);
  }
  let found: FormatFile | undefined;
  try {
    found = JSON.parse(readIfThere(join(root, 'format')) ?? '');
  } catch {
    // Refused below, like any other directory that is not ours.
  }
  if (found?.protocol !== expected.protocol) {
    throw new IpcmError(
      'ERR_IPCM_BAD_STORE',
      `${root} is not a ${expected.protocol} bus. Choose another route or name.`,
    );
  }
  if (found.version > expected.version) throw newerFormat(root, found.version, expected.version);
  return found;
}

/** Creates a bus's directory, of mode 0700, unless it is there. For a protocol's `spawn`. */
export function createStore(place: Place, format: StoreFormat): void {
  const root = rootOf(place);
  if (readFormat(root, format)) return;
  const madeRoute = mkdirSync(place.route, { recursive: true, mode: 0o700 }) !== undefined;
  // Built aside and renamed, so that a second creator sees all of it or nothing.
  const draft = mkdtempSync(join(place.route, '.ipcm-'));
  for (const part of ['peers', 'sockets', 'boxes', 'notes']) mkdirSync(join(draft, part));
  writeFileSync(join(draft, 'format'), JSON.stringify({ ...format, madeRoute }));
  try {
    renameSync(draft, root);
  } catch (error) {
    rmSync(draft, { recursive: true });
    if (!hasCode(error, 'ENOTEMPTY', 'EEXIST', 'EPERM') || !readFormat(root, format)) throw error;
  }
}

/** The directory of a bus that must exist. */
export function openStore(place: Place, format: StoreFormat): string {
  const root = rootOf(place);
  if (readFormat(root, format)) return root;
  throw new IpcmError('ERR_IPCM_UNREACHABLE', `There is no bus at ${root}. It may have shut down.`);
}

/** Removes a bus's directory. For a protocol's `unspawn`. */
export function removeStore(place: Place, format: StoreFormat): void {
  const found = readFormat(rootOf(place), format);
  if (!found) return;
  rmSync(rootOf(place), { recursive: true, force: true, maxRetries: 3 });
  if (found.madeRoute) removeIfEmpty(place.route);
}
