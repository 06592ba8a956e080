import { existsSync } from 'node:fs';
import { hasCode, type Place, type Protocol } from '@ipcm/protocol-base';
import { type Driver, STORED_FRAME_BYTES, storeOperations } from '@ipcm/protocol-base/network';
import Sqlite from 'better-sqlite3';
import { openFile } from './file.ts';
import { isFull } from './room.ts';
import { sqliteSettings } from './settings.ts';
import { SqliteStore } from './store.ts';

// How long another program may keep the file locked before a link warns and opens it anew.
const LOCKED_TIMEOUT_MS = 30_000;

export function cureFor(error: unknown): string | undefined {
  if (isFull(error)) return 'Let the readers catch up, or make room on the disk.';
  const isDenied = /^(SQLITE_(READONLY|CANTOPEN)|EACCES|EROFS)/.test(
    String((error as { code?: unknown }).code),
  );
  return isDenied ? 'Both the file and its folder must be writable.' : undefined;
}

function driverFor(place: Place, ifMissing: 'create' | 'refuse'): Driver {
  const settings = sqliteSettings(place);
  return {
    label: `the SQLite file ${settings.path}`,
    secrets: [],
    leaseMs: Infinity,
    connectTimeoutMs: LOCKED_TIMEOUT_MS,
    isOutage: (error) => hasCode(error, 'SQLITE_ERROR') && /no such table/.test(String(error)),
    isFull,
    cureFor,
    async open(signals) {
      const file = await openFile(settings, place.bus, ifMissing, signals);
      return new SqliteStore(file, place.bus, signals);
    },
  };
}

const creating = storeOperations((place) => driverFor(place, 'create'));
const existing = storeOperations((place) => driverFor(place, 'refuse'));

/** Durable mailboxes in one SQLite file, for the processes of one host. It needs no server. */
const sqlite: Protocol = {
  name: 'sqlite',
  module: import.meta.url,
  capabilities: { scope: 'host', suspend: true, durable: true, maxFrameBytes: STORED_FRAME_BYTES },

  async checkViable() {
    // The native addon is loaded by the first database.
    new Sqlite(':memory:').close();
  },

  spawn: creating.spawn,
  connect: existing.connect,

  async unspawn(place) {
    try {
      await existing.unspawn(place);
    } catch (error) {
      if (existsSync(place.route)) throw error;
    }
  },
};

export default sqlite;
