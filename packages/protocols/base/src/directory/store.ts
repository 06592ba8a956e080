import { existsSync, lstatSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Place } from '../contract.ts';
import { hasCode, IpcmError, newerFormat } from '../errors.ts';
import { timers } from '../timers.ts';
import { readIfThere, removeIfEmpty, replaceFile, unlessMissing } from './files.ts';

/** What a protocol calls the layout of its files. */
export interface StoreFormat {
  readonly protocol: string;
  readonly version: number;
}

export interface FormatFile extends StoreFormat {
  /** The route did not exist before this bus, so it may go with it. */
  readonly madeRoute: boolean;
  /** The pid of the program that made the store. */
  readonly maker?: number;
  /** When a link last put back files that had been removed. */
  readonly repairedAt?: number;
}

/** The format file gets this time before it goes, which tells a link that it was no cleaner's doing. */
export const REMOVED_AT = 1000;

const PARTS = ['peers', 'sockets', 'boxes', 'notes'];
const spawned = new Set<string>();

export const isSpawnedHere = (root: string): boolean => spawned.has(root);

/** Makes whichever of a store's folders are gone. */
export function makeFolders(root: string): void {
  if (isSpawnedHere(root)) mkdirSync(root, { recursive: true, mode: 0o700 });
  // While they were gone, another user could take their names in a temporary folder.
  for (let folder = root; folder !== dirname(folder); folder = dirname(folder)) {
    const isInShared = (statSync(dirname(folder)).mode & 0o002) !== 0;
    if (isInShared && ![0, process.geteuid!()].includes(lstatSync(folder).uid))
      throw new IpcmError('ERR_IPCM_BAD_STORE', `${folder} belongs to another user.`);
  }
  for (const part of PARTS) {
    try {
      mkdirSync(join(root, part));
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
  }
}

const rootOf = (place: Place): string => join(place.route, `ipcm-${place.bus}`);

/** Whether a cleaner has taken the store's files, and left its folders. */
const isEmptied = (root: string): boolean =>
  !existsSync(join(root, 'format')) && PARTS.every((part) => existsSync(join(root, part)));

function readFormat(root: string, expected: StoreFormat): FormatFile | undefined {
  const stats = statSync(root, { throwIfNoEntry: false });
  if (!stats) return undefined;
  if (process.getuid && ![0, stats.uid].includes(process.getuid())) {
    throw new IpcmError('ERR_IPCM_BAD_STORE', `${root} belongs to another user.`);
  }
  if (isEmptied(root)) return { ...expected, madeRoute: false };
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
  spawned.add(root);
  if (readFormat(root, format)) return;
  const madeRoute = mkdirSync(place.route, { recursive: true, mode: 0o700 }) !== undefined;
  // Built aside and renamed, so that a second creator sees all of it or nothing.
  const draft = mkdtempSync(join(place.route, '.ipcm-'));
  for (const part of PARTS) mkdirSync(join(draft, part));
  writeFileSync(
    join(draft, 'format'),
    JSON.stringify({ ...format, madeRoute, maker: process.pid }),
  );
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
  const found = readFormat(root, format);
  if (!found)
    throw new IpcmError(
      'ERR_IPCM_UNREACHABLE',
      `There is no bus at ${root}. It may have shut down.`,
    );
  if (isEmptied(root)) {
    const text = JSON.stringify({ ...found, repairedAt: timers.now() });
    replaceFile(join(root, 'format'), text, `${process.pid}-${process.hrtime.bigint()}`);
  }
  return root;
}

/** Removes a bus's directory. For a protocol's `unspawn`. */
export function removeStore(place: Place, format: StoreFormat): void {
  const root = rootOf(place);
  spawned.delete(root);
  const found = readFormat(root, format);
  if (!found) return;
  unlessMissing(() => utimesSync(join(root, 'format'), new Date(REMOVED_AT), new Date(REMOVED_AT)));
  rmSync(root, { recursive: true, force: true, maxRetries: 3 });
  if (found.madeRoute) removeIfEmpty(place.route);
}
