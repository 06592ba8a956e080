import { userInfo } from 'node:os';
import { handedIn, handedInClosed, type Signals } from '@ipcm/protocol-base/network';
import pg from 'pg';
import { parse } from 'pg-connection-string';
import { Backend } from './backend.ts';
import { cancelQuery } from './cancel.ts';
import { checkSessionIsOwn } from './pooler.ts';

// A plan that is made while a mailbox is empty, and then kept, would read the whole table for every
// frame. The penalty that forbids such plans is so high that it would set off the JIT compiler.
const PREFER_INDEXES = `SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;
  SET default_transaction_isolation = 'read committed'`;

// Frees the session of a process that is killed while it waits for a lock. Servers before 14, and
// those on Windows, refuse the setting.
const NOTICE_LOST_CLIENT = 'SET client_connection_check_interval = 1000';

const ignore = (): void => {};

/** Gives a way to get a connection: a new one, one from the user's pool, or the user's own. */
export function clientSource(
  route: string,
  options: Record<string, unknown>,
): (signals: Signals) => Promise<Backend> {
  const { given, rest } = handedIn(options, 'pg', 'query');
  if (!given) return (signals) => dial(route, rest, signals);
  if ('totalCount' in given) return (signals) => borrow(given as pg.Pool, signals);
  return (signals) => share(given as pg.Client, signals);
}

async function dial(route: string, options: object, signals: Signals): Promise<Backend> {
  // Given both, pg would let even a password that the URL leaves out override the options.
  const config = { ...parse(route), ...options } as pg.ClientConfig;
  config.user ||= process.env.PGUSER || pg.defaults.user || userInfo().username;
  const client = new pg.Client({ fallback_application_name: 'ipcm', ...config });
  closeOnEnd(client, signals, () => {
    client.end().catch(ignore);
    client.connection.stream.destroy();
  });
  await client.connect();
  (client as unknown as { unref(): void }).unref();
  return setUp(client, signals);
}

async function borrow(pool: pg.Pool, signals: Signals): Promise<Backend> {
  if (pool.ending) throw handedInClosed();
  const client = (await pool.connect()) as pg.PoolClient & pg.Client;
  // The pool closes it, so that no lock, listener or prepared statement of ours is passed on.
  closeOnEnd(client, signals, () => client.release(true));
  return setUp(client, signals);
}

function closeOnEnd(client: pg.Client, signals: Signals, close: () => void): void {
  client.on('error', signals.dropped);
  signals.onEnd(() => {
    // A backend that waits for a lock or a standby would outlast its connection, and keep its slot.
    if (Backend.of(client).isBusy) void cancelQuery(client).then(close);
    else close();
  });
}

async function setUp(client: pg.Client, signals: Signals): Promise<Backend> {
  const backend = Backend.of(client);
  await checkSessionIsOwn(client, backend, signals);
  await backend.query({ text: PREFER_INDEXES }, signals.ended);
  await backend.query({ text: NOTICE_LOST_CLIENT }, signals.ended).catch(ignore);
  return backend;
}

async function share(client: pg.Client, signals: Signals): Promise<Backend> {
  const backend = Backend.of(client);
  const onEnd = (): void => signals.dropped(handedInClosed());
  client.on('end', onEnd);
  signals.onEnd(() => client.off('end', onEnd));
  await backend.query({ text: 'SELECT 1' }).catch(() => Promise.reject(handedInClosed()));
  await checkSessionIsOwn(client, backend, signals);
  return backend;
}
