import type { Socket } from 'node:net';
import { promisify } from 'node:util';
import { handedIn, handedInClosed, type Signals } from '@ipcm/protocol-base/network';
import mysql, { type Connection, type Pool } from 'mysql2';

const SESSION_SETUP = [
  // A thread that waits for a row does not notice that its client has gone. One that times out does,
  // and a client that is still there asks again.
  'SET autocommit = 1, innodb_lock_wait_timeout = 1',
  // Under the default, REPEATABLE READ, removing mail locks the gaps that senders insert into.
  'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
];

const ignore = (): void => {};

/** Gives a way to get a connection: a new one, one from the user's pool, or the user's own. */
export function connectionSource(
  route: string,
  options: Record<string, unknown>,
): (signals: Signals) => Promise<Connection> {
  const { given, rest } = handedIn(options, 'mysql2', 'execute');
  if (!given) return (signals) => dial(route, rest, signals);
  // What `mysql2/promise` makes is a wrapper, with the real thing in a field.
  const wrapper = given as { promise?: unknown; pool?: Pool; connection?: Connection };
  const core = wrapper.promise ? given : (wrapper.pool ?? wrapper.connection ?? given);
  if ('getConnection' in core) return (signals) => borrow(core as Pool, signals);
  return (signals) => share(core as Connection, signals);
}

async function dial(route: string, options: object, signals: Signals): Promise<Connection> {
  const connection = mysql.createConnection({ uri: route, connectTimeout: 0, ...options });
  const socket = (): Socket => (connection as unknown as { stream: Socket }).stream;
  signals.onEnd(() => {
    connection.end(ignore);
    socket().destroy();
  });
  await prepare(connection, signals);
  socket().unref();
  return connection;
}

async function borrow(pool: Pool, signals: Signals): Promise<Connection> {
  const connection = await promisify(pool.getConnection.bind(pool))().catch((error: Error) => {
    throw error.message === 'Pool is closed.' ? handedInClosed() : error;
  });
  // The pool gets a fresh one in its place, so that no lock or setting of ours is passed on.
  signals.onEnd(() => connection.destroy());
  await prepare(connection, signals);
  return connection;
}

async function prepare(connection: Connection, signals: Signals): Promise<void> {
  connection.on('error', signals.dropped);
  for (const sql of SESSION_SETUP) await connection.promise().query(sql);
}

async function share(connection: Connection, signals: Signals): Promise<Connection> {
  connection.on('error', signals.dropped);
  signals.onEnd(() => connection.off('error', signals.dropped));
  await connection
    .promise()
    .ping()
    .catch(() => Promise.reject(handedInClosed()));
  return connection;
}
