import type { Place, Protocol } from '@ipcm/protocol-base';
import {
  type Driver,
  serverSettings,
  STORED_FRAME_BYTES,
  storeOperations,
} from '@ipcm/protocol-base/network';
import { clientSource } from './clients.ts';
import { cureFor, isOutage } from './failures.ts';
import { RedisStore } from './store.ts';

function driverFor(place: Place): Driver {
  const settings = serverSettings(place, { title: 'Redis', schemes: ['redis', 'rediss'] });
  const connect = clientSource(place.route, settings.options);
  return {
    ...settings,
    isOutage,
    cureFor,
    open: async (signals) => RedisStore.open(await connect(signals), place.bus, signals),
  };
}

/** Durable mailboxes in Redis Streams, trimmed as messages are acknowledged. */
const redis: Protocol = {
  name: 'redis',
  module: import.meta.url,
  capabilities: {
    scope: 'network',
    suspend: true,
    durable: true,
    maxFrameBytes: STORED_FRAME_BYTES,
  },
  defaultRoute: 'redis://localhost:6379',
  ...storeOperations(driverFor),
};

export default redis;
