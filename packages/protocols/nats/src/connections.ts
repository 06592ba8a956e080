import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { handedIn, handedInClosed, type Signals } from '@ipcm/protocol-base/network';
import { connect, type NatsConnection, type NodeConnectionOptions } from '@nats-io/transport-node';

// The client has no `unref`. These are the parts of it that keep the event loop alive.
interface Internals {
  protocol: { transport: { socket: Socket }; heartbeats: { cancel(): void } };
}

/** Gives a way to get a connection: a new one, or the user's own. */
export function connectionSource(
  route: string,
  options: Record<string, unknown>,
  timeout: number,
): (signals: Signals) => Promise<NatsConnection> {
  const { given, rest } = handedIn(options, '@nats-io/transport-node', 'requestMany');
  if (given) return (signals) => share(given as NatsConnection, signals);
  return (signals) => dial({ timeout, ...optionsOf(route, 'pass' in rest), ...rest }, signals);
}

// The client ignores everything in a URL but its host and port.
function optionsOf(route: string, hasPassOption: boolean): NodeConnectionOptions {
  const { protocol, host, username, password } = new URL(route);
  const [user, pass] = [unescape(username), unescape(password)];
  // By the custom of NATS, a user without a password is a token.
  const login = pass || hasPassOption ? { user, pass } : { token: user };
  return {
    servers: host,
    ...(user && login),
    ...(protocol === 'tls:' && { tls: {} }),
  };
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
  const events = connection.status();
  signals.onEnd(() => (events as unknown as { stop(): void }).stop());
  void (async () => {
    for await (const { type } of events) if (type === 'disconnect') break;
    signals.dropped(new Error('the connection in the options was lost'));
  })();
  await connection.flush();
  return connection;
}
