import { connect } from 'node:net';
import type pg from 'pg';

const CANCEL_REQUEST = 80877102;
const TIMEOUT_MS = 1000;

/** What the server said of the session when it began. */
export interface BackendKey {
  readonly processID: number;
  readonly secretKey: number;
}

/**
 * Asks the server to give up a client's running query. That takes no connection slot. Never rejects.
 * The `cancel` of pg is not used, as its socket has no timeout and its errors go unhandled.
 */
export function cancelQuery(client: pg.Client): Promise<void> {
  const { host, port, processID, secretKey } = client as pg.Client & BackendKey;
  const request = Buffer.alloc(16);
  [request.length, CANCEL_REQUEST, processID, secretKey].forEach((word, index) =>
    request.writeInt32BE(word, 4 * index),
  );
  const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
  return new Promise((resolve) => {
    socket.setTimeout(TIMEOUT_MS, () => socket.destroy());
    socket.on('error', () => {}).on('close', () => resolve());
    socket.resume().write(request);
  });
}
