import { JetStreamApiCodes, JetStreamApiError } from '@nats-io/jetstream';
import {
  AuthorizationError,
  InvalidArgumentError,
  NoRespondersError,
  PermissionViolationError,
} from '@nats-io/transport-node';

const ACCOUNT_FULL = 10002;
const NO_PLACEMENT = 10005;
const NO_LEADER = 10008;
const SERVER_FULL = 10023;
const TOO_MANY_STREAMS = 10027;
const NOT_ENABLED_FOR_ACCOUNT = 10039;
const NO_STORAGE_TO_RESERVE = 10047;
const REPLICAS_NEED_CLUSTER = 10074;
const STORE_FAILED = 10077;
const MAX_BYTES_REQUIRED = 10113;
const STREAM_OFFLINE = 10118;
const MAX_BYTES_TOO_HIGH = 10122;

const CURES = new Map([
  [MAX_BYTES_REQUIRED, 'Give the option maxBytes.'],
  [MAX_BYTES_TOO_HIGH, 'Lower the option maxBytes.'],
  [
    NO_STORAGE_TO_RESERVE,
    "Each of the bus's streams reserves maxBytes. Lower it, or raise the limit.",
  ],
  [
    TOO_MANY_STREAMS,
    'A bus takes one stream, or two with durable. Raise the limit of the account.',
  ],
  [REPLICAS_NEED_CLUSTER, 'The option replicas needs a cluster.'],
  [
    NO_PLACEMENT,
    'The cluster needs as many nodes with room for maxBytes as the option replicas says.',
  ],
  [NOT_ENABLED_FOR_ACCOUNT, 'Names are kept in JetStream, so enable it for the account.'],
]);

/** The server has no JetStream. */
export class JetStreamOff extends Error {
  constructor() {
    super('JetStream is off');
  }
}

export class StreamNearlyFull extends Error {
  constructor() {
    super('the stream is near its maximum bytes');
  }
}

// The client wraps some errors, and some twice.
function find<T>(error: unknown, kind: new (...args: never[]) => T): T | undefined {
  if (error instanceof kind) return error;
  return error instanceof Error ? find(error.cause, kind) : undefined;
}

export function hasApiCode(error: unknown, ...codes: number[]): boolean {
  return codes.includes(find(error, JetStreamApiError)?.code as number);
}

export const hadNoResponders = (error: unknown): boolean =>
  find(error, NoRespondersError) !== undefined;

/** Whether a stream is between two leaders, or its node is away. */
export const isLeaderless = (error: unknown): boolean =>
  hadNoResponders(error) || hasApiCode(error, NO_LEADER, STREAM_OFFLINE);

/** Whether a stream has reached a limit of its own, and not that of its account or server. */
export const isStreamFull = (error: unknown): boolean =>
  error instanceof StreamNearlyFull ||
  (hasApiCode(error, STORE_FAILED) && /maximum (bytes|messages)/.test(String(error)));

export const isFull = (error: unknown): boolean =>
  isStreamFull(error) || hasApiCode(error, ACCOUNT_FULL, SERVER_FULL);

export function isOutage(error: unknown): boolean {
  if (isLeaderless(error) || hasApiCode(error, JetStreamApiCodes.StreamNotFound)) return true;
  const refusals = [
    JetStreamApiError,
    PermissionViolationError,
    AuthorizationError,
    InvalidArgumentError,
    StreamNearlyFull,
  ];
  return !refusals.some((kind) => find<unknown>(error, kind));
}

export function cureFor(error: unknown): string | undefined {
  if (error instanceof JetStreamOff) return 'Names are kept in it, so start the server with -js.';
  if (isFull(error)) return 'JetStream is full. Let the readers catch up, or raise the limit.';
  if (find(error, PermissionViolationError)) {
    return 'The user needs to publish to ipcm.>, $JS.API.> and $KV.>, and to subscribe to ipcm.> and _INBOX.>.';
  }
  return CURES.get(find(error, JetStreamApiError)?.code as number);
}
