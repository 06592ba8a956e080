import type { Place, Protocol } from '@ipcm/protocol-base';
import {
  badOption,
  type Driver,
  serverSettings,
  storeOperations,
} from '@ipcm/protocol-base/network';
import { JetStreamApiCodes, JetStreamApiError } from '@nats-io/jetstream';
import { InvalidArgumentError, PermissionViolationError } from '@nats-io/transport-node';
import { connectionSource } from './connections.ts';
import { NatsStore } from './store.ts';

const NO_LEADER = 10008;
const MAX_REPLICAS = 5;

function isOutage(error: unknown): boolean {
  if (error instanceof JetStreamApiError) {
    return error.code === JetStreamApiCodes.StreamNotFound || error.code === NO_LEADER;
  }
  const refused = [error, (error as Error).cause].some(
    (e) => e instanceof PermissionViolationError,
  );
  return !refused && !(error instanceof InvalidArgumentError);
}

function driverFor(place: Place): Driver {
  const settings = serverSettings(place, { title: 'NATS', schemes: ['nats', 'tls'] });
  const { durable, replicas = 1, ...options } = settings.options;
  if (durable !== undefined && typeof durable !== 'boolean') {
    throw badOption('The option durable must be true or false.');
  }
  if (
    typeof replicas !== 'number' ||
    !Number.isInteger(replicas) ||
    replicas < 1 ||
    replicas > MAX_REPLICAS
  ) {
    throw badOption(`The option replicas must be a whole number from 1 to ${MAX_REPLICAS}.`);
  }
  const acquire = connectionSource(place.route, options, settings.connectTimeoutMs);
  const bus = {
    name: place.bus,
    durable: place.capabilities.durable || durable,
    replicas,
    // The client's timers also run out while the event loop is merely busy, so they are set long.
    timeoutMs: Math.ceil(2 * settings.leaseMs + settings.connectTimeoutMs),
  };
  return {
    ...settings,
    isOutage,
    open: async (signals) => NatsStore.open(await acquire(signals), bus, signals),
  };
}

/** Core NATS, or durable mailboxes in JetStream with `options: { durable: true }`. */
const nats: Protocol = {
  name: 'nats',
  module: import.meta.url,
  capabilities: { scope: 'network', suspend: false, durable: false },
  defaultRoute: 'nats://localhost:4222',
  ...storeOperations(driverFor),
};

export default nats;
