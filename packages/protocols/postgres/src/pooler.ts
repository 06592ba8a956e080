import { setTimeout as sleep } from 'node:timers/promises';
import { badOption, type Signals } from '@ipcm/protocol-base/network';
import pg from 'pg';
import type { Backend } from './backend.ts';
import type { BackendKey } from './cancel.ts';

const WHO = { text: 'SELECT pg_backend_pid() AS pid' };
// In a busy pool, any one round can give both clients the answers of a session of their own by chance.
const ROUNDS_TOGETHER = { least: 3, most: 24 };
// With a distant pooler, all of them would outlast the timeout of the connection.
const ENOUGH_MS = 1000;
const ROUNDS_ALONE = 10;
const PAUSE_MS = 20;

const ignore = (): void => {};
const pidOf = ({ rows }: pg.QueryResult): number => (rows[0] as { pid: number }).pid;

/**
 * Refuses a pooler that lets clients share a session, where our locks, channels and settings would
 * pass to the application. No pooler tells its mode, and the test must itself leave nothing.
 */
export async function checkSessionIsOwn(
  client: pg.Client,
  backend: Backend,
  signals: Signals,
): Promise<void> {
  const ask = async (): Promise<number> => pidOf(await backend.query(WHO, signals.ended));
  const own = await ask();
  // A pooler makes up the id that it greets a client with.
  if (own === (client as pg.Client & BackendKey).processID) return;
  if (!(await isShared(own, ask, await connectLike(client, signals)))) return;
  throw badOption(
    `The pooler at ${client.host}:${client.port} lets clients share a session, as PgBouncer does in ` +
      'transaction mode. ipcm needs LISTEN and advisory locks: connect to PostgreSQL directly, or use pool_mode = session.',
  );
}

async function connectLike(client: pg.Client, signals: Signals): Promise<pg.Client> {
  const { connectionParameters } = client as unknown as { connectionParameters: pg.ClientConfig };
  const other = new pg.Client(connectionParameters).on('error', ignore);
  signals.onEnd(() => other.connection.stream.destroy());
  await other.connect();
  return other;
}

// Two clients ask in turn. A shared session shows as the other's answer, or as a change in ours.
async function isShared(
  own: number,
  ask: () => Promise<number>,
  other: pg.Client,
): Promise<boolean> {
  const until = performance.now() + ENOUGH_MS;
  try {
    for (let round = 0; round < ROUNDS_TOGETHER.most; round++) {
      if (round >= ROUNDS_TOGETHER.least && performance.now() > until) break;
      // Clients that ask in step can each keep meeting the same session.
      if (Math.random() < 0.5) await sleep(1);
      const asking = other.query(WHO).then(pidOf);
      let theirs: number | undefined;
      for (let alone = 0; theirs === undefined; alone++) {
        // We are served again and again while it waits, so we have the pool's last session to ourselves.
        if (alone === ROUNDS_ALONE) return false;
        theirs = await Promise.race([asking, sleep(PAUSE_MS, undefined)]);
        if (theirs === own || (await ask()) !== own) return true;
      }
    }
    return false;
  } finally {
    other.end().catch(ignore);
  }
}
