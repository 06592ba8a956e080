import type { Place, Protocol } from '@ipcm/protocol-base';
import {
  badOption,
  type Driver,
  serverSettings,
  storeOperations,
} from '@ipcm/protocol-base/network';
import { connectionSource, urlsOf } from './connections.ts';
import { cureFor, isFull, isOutage } from './failures.ts';
import { ReadPosition } from './read-position.ts';
import { NatsStore } from './store.ts';

const SERVER = { title: 'NATS', schemes: ['nats', 'tls'] };
const MAX_REPLICAS = 5;
// Outlasts the election of a leader.
const MIN_TIMEOUT_MS = 20_000;
// Room for a few of the largest frames.
const MIN_BYTES = 1024 * 1024;

const isWhole = (value: unknown, min: number, max: number): value is number =>
  Number.isInteger(value) && (value as number) >= min && (value as number) <= max;

function driverFor(place: Place): Driver {
  const urls = urlsOf(place.route);
  const nodes = urls.map((route) => serverSettings({ ...place, route }, SERVER));
  const settings = nodes[0]!;
  const { durable, replicas = 1, maxBytes, ...options } = settings.options;
  if (durable !== undefined && typeof durable !== 'boolean') {
    throw badOption('The option durable must be true or false.');
  }
  if (!isWhole(replicas, 1, MAX_REPLICAS)) {
    throw badOption(`The option replicas must be a whole number from 1 to ${MAX_REPLICAS}.`);
  }
  if (maxBytes !== undefined && !isWhole(maxBytes, MIN_BYTES, Number.MAX_SAFE_INTEGER)) {
    throw badOption(`The option maxBytes must be a whole number, ${MIN_BYTES} or more.`);
  }
  if (maxBytes === undefined && 'max_bytes' in options) {
    throw badOption('Unknown option max_bytes. Did you mean maxBytes?');
  }
  const acquire = connectionSource(urls, options, settings.connectTimeoutMs);
  const bus = {
    name: place.bus,
    durable: place.capabilities.durable || durable,
    limits: { replicas, maxBytes: maxBytes ?? -1 },
    // The client's timers also run out while the event loop is merely busy, so they are set long.
    timeoutMs: Math.max(
      Math.ceil(2 * settings.leaseMs + settings.connectTimeoutMs),
      MIN_TIMEOUT_MS,
    ),
    position: new ReadPosition(),
  };
  return {
    ...settings,
    label: nodes
      .map(({ label }, index) => (index ? label.replace(/^.* at /, '') : label))
      .join(', '),
    secrets: nodes.flatMap(({ secrets }) => secrets),
    isOutage,
    isFull,
    cureFor,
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
