import { badOption, handedIn, type Signals } from '@ipcm/protocol-base/network';
import { Redis, type RedisOptions } from 'ioredis';

// RESP3 lets one connection both subscribe and run commands. The link reconnects by itself, because
// it has to check its lease before anything is sent again.
const FIXED_OPTIONS = {
  protocol: 3,
  replyMapping: 'legacy',
  stringNumbers: false,
  lazyConnect: true,
  retryStrategy: null,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  maintNotifications: 'disabled',
  disconnectTimeout: 0,
} as const satisfies RedisOptions;

async function dial(redis: Redis, signals: Signals): Promise<Redis> {
  // The promise of `connect` says only that the connection has closed. The event says why.
  redis.on('error', signals.dropped);
  redis.on('close', () => signals.dropped(new Error('the server closed the connection')));
  signals.onEnd(() => {
    redis.disconnect();
    redis.stream?.destroy();
  });
  await redis.connect();
  redis.stream.unref();
  return redis;
}

/** Gives a way to get a new connection. */
export function clientSource(
  route: string,
  options: Record<string, unknown>,
): (signals: Signals) => Promise<Redis> {
  const { given, rest } = handedIn(options, 'ioredis', 'duplicate');
  if ((given as Redis | undefined)?.isCluster) {
    throw badOption('Redis Cluster is not supported. Hand in a client of a single primary.');
  }
  // Options come first, so that they win over the URL. A subscription would change how the user's
  // own connection behaves, so that one only lends its settings.
  const create = (): Redis =>
    (given as Redis | undefined)?.duplicate(FIXED_OPTIONS) ??
    Reflect.construct(Redis, [{ ...rest, ...FIXED_OPTIONS }, route]);
  return (signals) => dial(create(), signals);
}
