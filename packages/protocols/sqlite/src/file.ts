import { chmodSync, existsSync, mkdirSync, realpathSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { hasCode, IpcmError, newerFormat } from '@ipcm/protocol-base';
import { badOption, handedInClosed, noSuchBus, type Signals } from '@ipcm/protocol-base/network';
import { untilUncontended } from '@ipcm/protocol-base/sql';
import Sqlite from 'better-sqlite3';
import { isBusy } from './database.ts';
import { raisePragma } from './pragmas.ts';
import type { Settings } from './settings.ts';

// "ipcm" in ASCII.
const APPLICATION_ID = 0x6970636d;
const FILE_FORMAT = 1;
// Mail is read once, so a larger cache would only fill with a backlog.
const CACHE_KIB = 2000;
const SYNCHRONOUS_FULL = 2;

const IDENTITY = `SELECT application_id AS owner, user_version AS version, page_count AS pages,
  (SELECT count(*) FROM sqlite_schema) AS objects
  FROM pragma_application_id, pragma_user_version, pragma_page_count`;

/** An open database file of ours. */
export interface BusFile {
  readonly connection: Sqlite.Database;
  /** With no symbolic link in it. */
  readonly path: string;
  /** Where the holders' sockets are. It is the same by whatever path the file was reached. */
  readonly peersDirectory: string;
  /** Closes and removes the file, unless the user's own connection has it open. */
  discard(): void;
}

// Nothing here opens the file with `fs`: closing any descriptor of a file drops all the locks that
// the process has on it, and SQLite would not know.
export async function openFile(
  settings: Settings,
  bus: string,
  ifMissing: 'create' | 'refuse',
  signals: Signals,
): Promise<BusFile> {
  const { path } = settings;
  const isNew = !existsSync(path);
  if (isNew && ifMissing === 'refuse') throw noSuchBus(`the SQLite file ${path}`, bus);
  if (isNew) mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  else if (!statSync(path).isFile()) throw notOurs(path);
  const patiently = <T>(work: () => T): Promise<T> => untilUncontended(work, isBusy, signals.ended);

  if (!isNew && !settings.connection) await patiently(() => inspectUnfinished(settings));
  const connection = settings.connection ?? connect(settings, {});
  if (settings.connection) checkHandedIn(connection, path);
  else signals.onEnd(() => connection.close());
  if (isNew) chmodSync(path, 0o600);
  await patiently(() => prepare(connection, settings, signals));

  const real = realpathSync(path);
  return {
    connection,
    path: real,
    peersDirectory: `${real}-peers`,
    discard() {
      rmSync(`${real}-peers`, { recursive: true, force: true });
      if (settings.connection) return;
      connection.close();
      for (const ending of ['', '-wal', '-shm']) rmSync(real + ending, { force: true });
    },
  };
}

function connect({ path, driverOptions }: Settings, options: Sqlite.Options): Sqlite.Database {
  // SQLite's own wait for a lock would block the event loop.
  return new Sqlite(path, { ...driverOptions, ...options, timeout: 0 });
}

// A connection that can write would finish another program's log, and so change its file.
function inspectUnfinished(settings: Settings): void {
  if (!existsSync(`${settings.path}-wal`)) return;
  const reader = connect(settings, { readonly: true });
  try {
    identify(reader, settings.path);
  } finally {
    reader.close();
  }
}

function checkHandedIn(connection: Sqlite.Database, path: string): void {
  if (!connection.open) throw handedInClosed();
  if (connection.memory || realpathSync(connection.name) !== realpathSync(path)) {
    throw badOption(`The option connection must be open on the file of the route, ${path}.`);
  }
}

function prepare(connection: Sqlite.Database, settings: Settings, signals: Signals): void {
  if (identify(connection, settings.path) === 'blank') {
    const stamp = `PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${FILE_FORMAT}`;
    connection.transaction(() => connection.exec(stamp)).immediate();
  }
  connection.pragma('journal_mode = WAL');
  if (settings.connection) {
    raisePragma(connection, 'foreign_keys', 1, signals);
    if (settings.synchronous === 'full')
      raisePragma(connection, 'synchronous', SYNCHRONOUS_FULL, signals);
    return;
  }
  connection.pragma('foreign_keys = ON');
  connection.pragma(`synchronous = ${settings.synchronous}`);
  connection.pragma(`cache_size = -${CACHE_KIB}`);
}

function identify(connection: Sqlite.Database, path: string): 'ours' | 'blank' {
  const bytes = statSync(path).size;
  type Identity = Record<'owner' | 'version' | 'pages' | 'objects', number>;
  let found: Identity;
  try {
    found = connection.prepare(IDENTITY).safeIntegers(false).get() as Identity;
  } catch (error) {
    throw hasCode(error, 'SQLITE_NOTADB', 'SQLITE_CORRUPT') ? notOurs(path) : error;
  }
  const { owner, version, pages, objects } = found;
  if (owner === APPLICATION_ID) {
    if (version > FILE_FORMAT) throw newerFormat(path, version, FILE_FORMAT);
    return 'ours';
  }
  // SQLite takes a file of one byte for an empty database.
  if (owner !== 0 || version !== 0 || objects > 0 || (pages === 0 && bytes === 1)) {
    throw notOurs(path);
  }
  return 'blank';
}

function notOurs(path: string): IpcmError {
  return new IpcmError(
    'ERR_IPCM_BAD_STORE',
    `${path} is not an ipcm database, or is damaged. Give ipcm a file of its own.`,
  );
}
