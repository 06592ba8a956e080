import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { badOption, handedIn, handedInClosed, type Signals } from '@ipcm/protocol-base/network';
import {
  connect,
  type NatsConnection,
  type NodeConnectionOptions,
  type Status,
} from '@nats-io/transport-node';

const MAX_SILENT_NODES = 2;

// The client has no `unref`. These are the parts of it that keep the event loop alive.
interface Internals {
  protocol: { transport: { socket: Socket }; heartbeats: { cancel(): void } };
}

/** The URLs of a route that names several nodes, as in `nats://a:4222,nats://b:4222` or `nats://a,b`. */
export function urlsOf(route: string): string[] {
  return route.split(/,\s*(?=[a-z]+:\/\/)/).flatMap((url) => {
    // A comma before the last @ belongs to a password.
    const [, start = '', hosts = url] = /^([a-z]+:\/\/(?:.*@)?)(.*)$/s.exec(url) ?? [];
    return hosts.split(',').map((host) => start + host.trim());
  });
}

/** Gives a way to get a connection: a new one, or the user's own. */
export function connectionSource(
  urls: readonly string[],
  options: Record<string, unknown>,
  timeout: number,
): (signals: Signals) => Promise<NatsConnection> {
  const { given, rest } = handedIn(options, '@nats-io/transport-node', 'requestMany');
  if (given) return (signals) => share(given as NatsConnection, signals);
  const further = [rest.servers ?? []].flat();
  if (!further.every((server) => typeof server === 'string')) {
    throw badOption('The option servers must be a list of texts such as host:4222.');
  }
  const nodes = urls.map(parse);
  const servers = [...new Set([...nodes.map(({ host }) => host), ...further])];
  const settings = {
    // The client tries one node after another, and a silent one must leave time for the next.
    timeout: Math.ceil(timeout / Math.min(servers.length, MAX_SILENT_NODES + 1)),
    ...loginOf(nodes, 'pass' in rest),
    ...(nodes.some(({ protocol }) => protocol === 'tls:') && { tls: {} }),
    ...rest,
  };
  // The client shuffles the list that it is given.
  return (signals) => dial({ ...settings, servers: [...servers] }, signals);
}

function parse(url: string): URL {
  // The error of `new URL` would repeat the password.
  if (URL.canParse(url) && new URL(url).host) return new URL(url);
  throw badOption('Each node in the route for NATS must be a URL such as nats://host:port.');
}

// The client ignores everything in a URL but its host and port.
function loginOf(nodes: readonly URL[], hasPassOption: boolean): NodeConnectionOptions {
  const node = nodes.find(({ username }) => username);
  if (!node) return {};
  const [user, pass] = [unescape(node.username), unescape(node.password)];
  // By the custom of NATS, a user without a password is a token.
  return pass || hasPassOption ? { user, pass } : { token: user };
}

/** The events of a connection, until the link has done with it. */
export function statusOf(connection: NatsConnection, signals: Signals): AsyncIterable<Status> {
  const events = connection.status();
  signals.onEnd(() => (events as unknown as { stop(): void }).stop());
  return events;
}

async function dial(options: NodeConnectionOptions, signals: Signals): Promise<NatsConnection> {
  // The link reconnects by itself, because it has to check its lease before it subscribes again.
  const fixed = { reconnect: false, waitOnFirstConnect: false, noEcho: false, noAsyncTraces: true };
  const connection = await closingSockets(signals, () => connect({ ...options, ...fixed }));
  signals.onEnd(() => void connection.close());
  void connection
    .closed()
    .then((error) => signals.dropped(error ?? new Error('the server closed the connection')));
  signals.ended.throwIfAborted();
  const { transport, heartbeats } = (connection as unknown as Internals).protocol;
  transport.socket.unref();
  heartbeats.cancel();
  return connection;
}

// When a server accepts and then says nothing, the client gives up but leaves its socket open, and
// out of reach. That would keep the process alive for good.
async function closingSockets<T>(signals: Signals, open: () => Promise<T>): Promise<T> {
  const dialling = new AsyncLocalStorage<true>();
  const onSocket = (message: unknown): void => {
    const { socket } = message as { socket: Socket };
    if (dialling.getStore()) signals.onEnd(() => socket.destroy());
  };
  subscribe('net.client.socket', onSocket);
  try {
    return await dialling.run(true, open);
  } finally {
    unsubscribe('net.client.socket', onSocket);
    dialling.disable();
  }
}

async function share(connection: NatsConnection, signals: Signals): Promise<NatsConnection> {
  if (connection.isClosed()) throw handedInClosed();
  const events = statusOf(connection, signals);
  void (async () => {
    for await (const { type } of events) if (type === 'disconnect') break;
    signals.dropped(new Error('the connection in the options was lost'));
  })();
  await connection.flush();
  return connection;
}
