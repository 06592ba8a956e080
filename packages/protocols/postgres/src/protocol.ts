import { hasCode, type Place, type Protocol } from '@ipcm/protocol-base';
import {
  type Driver,
  serverSettings,
  STORED_FRAME_BYTES,
  storeOperations,
} from '@ipcm/protocol-base/network';
import { clientSource } from './clients.ts';
import { PostgresStore } from './store.ts';

const UNDEFINED_TABLE = '42P01';
const READ_ONLY = '25006';

function isOutage(error: unknown): boolean {
  // Only an error that the server has sent has a severity.
  const { severity, code = '' } = error as { severity?: string; code?: string };
  return !severity || /^(08|57P)/.test(code) || hasCode(error, UNDEFINED_TABLE, READ_ONLY);
}

function driverFor(place: Place): Driver {
  const settings = serverSettings(place, {
    title: 'PostgreSQL',
    schemes: ['postgres', 'postgresql'],
  });
  const acquire = clientSource(place.route, settings.options);
  return {
    ...settings,
    isOutage,
    open: async (signals) => PostgresStore.open(await acquire(signals), place.bus, signals),
  };
}

/** Durable mailboxes in PostgreSQL tables, woken by LISTEN and NOTIFY. */
const postgres: Protocol = {
  name: 'postgres',
  module: import.meta.url,
  capabilities: {
    scope: 'network',
    suspend: true,
    durable: true,
    maxFrameBytes: STORED_FRAME_BYTES,
  },
  defaultRoute: 'postgres://localhost:5432',
  ...storeOperations(driverFor),
};

export default postgres;
