import type { Place, Protocol } from '@ipcm/protocol-base';
import {
  type Driver,
  serverSettings,
  STORED_FRAME_BYTES,
  storeOperations,
} from '@ipcm/protocol-base/network';
import { clientSource } from './clients.ts';
import { cureFor, isFull, isOutage } from './failures.ts';
import { PostgresStore } from './store.ts';

function driverFor(place: Place): Driver {
  const settings = serverSettings(place, {
    title: 'PostgreSQL',
    schemes: ['postgres', 'postgresql'],
  });
  const acquire = clientSource(place.route, settings.options);
  return {
    ...settings,
    isOutage,
    isFull,
    cureFor,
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
