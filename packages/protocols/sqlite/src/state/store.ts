import { hasCode, type StateStore } from '@ipcm/protocol-base';
import { connectState } from '@ipcm/protocol-base/network';
import { openFile } from '../file.ts';
import { cureFor } from '../protocol.ts';
import { isFull } from '../room.ts';
import { sqliteSettings } from '../settings.ts';
import { SqliteState } from './session.ts';

// How long another process may keep the file locked before a call gives up.
const LOCKED_TIMEOUT_MS = 10_000;

/** Keeps the state of entities in one SQLite file, for the processes of one host. */
export const stateStore: StateStore = {
  name: 'sqlite',
  async open({ route, service, options }) {
    const synchronous = options.synchronous ?? 'full';
    // On the user's own connection, a commit could be rolled back with a transaction of theirs.
    const settings = {
      ...sqliteSettings({ route, options: { ...options, synchronous } }),
      connection: undefined,
    };
    return connectState({
      label: `the SQLite file ${settings.path}`,
      secrets: [],
      connectTimeoutMs: LOCKED_TIMEOUT_MS,
      // After a failed sync, a commit may or may not be in the log. After a failed write, as at a
      // quota, it is not.
      isOutage: (error) =>
        /^SQLITE_IOERR(?!_WRITE)/.test(String((error as { code?: unknown }).code)) ||
        (hasCode(error, 'SQLITE_ERROR') && /no such table/.test(String(error))),
      isFull,
      cureFor,
      async open(signals) {
        const file = await openFile(settings, service, 'create', signals);
        return new SqliteState(file, service, settings.synchronous, signals.ended);
      },
    });
  },
};
