import { hasCode } from '@ipcm/protocol-base';
import { type Peer, withHidden } from '../calls/handle.ts';
import { pause } from '../platform/clock.ts';
import { printable, summaryOf, warn } from '../platform/report.ts';
import type { ServiceContext } from '../service/context.ts';
import type { RelayedCast } from './arrivals.ts';
import type { Pair, PendingCast } from './pair.ts';
import type { CastValue, DeadValue } from './rows.ts';
import type { Values } from './values.ts';

const RETRY_MS = { min: 20, max: 1000 };
// What an ordinary service may die of one cast. An entity counts that by itself.
const DEATHS_ALLOWED = 3;
const HOPELESS = ['NO_SUCH_METHOD', 'UNSERIALIZABLE', 'TOO_LARGE', 'UNSUPPORTED', 'BAD_OPTION'].map(
  (code) => `ERR_IPCM_${code}`,
);

/** The method by which a host takes the casts of other entities. */
export const DELIVER = '$deliver';

/** How many of a pair's first casts are done with. With a `letter` it is one, which can never go. */
export interface Delivered {
  readonly count: number;
  readonly letter?: DeadValue;
}

/** Sends the first casts of a pair over the bus, again and again, unless the pair is dropped. */
export async function deliverOverBus(
  pair: Pair,
  context: ServiceContext,
  values: Values,
  onFailing: () => void,
): Promise<Delivered> {
  for (let [pauseMs, deaths] = [0, 0]; !pair.isDropped;) {
    const { isToEntity } = pair;
    const batch = pair.takeForBus();
    const { cast } = batch[0]!;
    const peer = peerFor(context, cast, isToEntity);
    const wasReady = !isToEntity && (await peer.ready());
    try {
      await (isToEntity ? toEntity(peer, batch, pair.isSuspect) : toService(peer, cast, values));
      return { count: batch.length };
    } catch (error) {
      if (isToEntity && hasCode(error, 'ERR_IPCM_NO_SUCH_METHOD')) {
        pair.isToEntity = false;
        continue;
      }
      const hasDied = hasCode(error, 'ERR_IPCM_PEER_GONE');
      const why = summaryOf(error);
      const isHopeless = batch.length === 1 && hasCode(error, ...HOPELESS);
      if (isHopeless || (wasReady && hasDied && ++deaths === DEATHS_ALLOWED)) {
        const letter = { ...cast, from: context.name, attempts: deaths || 1, error: why };
        return { count: 1, letter };
      }
      pair.isSuspect ||= hasDied;
      pair.isFailing = true;
      onFailing();
      pauseMs = Math.min(pauseMs * 2 || RETRY_MS.min, RETRY_MS.max);
      if (pauseMs === RETRY_MS.max)
        warn(`Casts of entities wait for ${printable(pair.to)}: ${why}`, `relay ${pair.to}`);
      await pause(pauseMs);
    }
  }
  return { count: 0 };
}

function peerFor(
  context: ServiceContext,
  { to, key, method, meta, headers }: CastValue,
  isEntity: boolean,
): Peer {
  // A batch may have several methods, but not one that is traced.
  const origin = { headers, castOf: isEntity && !headers ? undefined : method };
  // A service would run a slow cast again after each timeout.
  const timeout = isEntity ? undefined : 0;
  return withHidden(context.peer(to), { key, meta, origin, timeout });
}

function toEntity(peer: Peer, batch: PendingCast[], isSuspect: boolean): Promise<unknown> {
  const casts = batch.map(
    ({ row: { name: id }, cast: { method, args, idempotencyKey } }): RelayedCast =>
      idempotencyKey === undefined ? { id, method, args } : { id, method, args, idempotencyKey },
  );
  return peer.call[DELIVER]!(casts, isSuspect);
}

// As a call, since only a reply shows that it has been handled. One that throws has been, too.
async function toService(
  peer: Peer,
  { to, method, args }: CastValue,
  values: Values,
): Promise<void> {
  await peer.call[method]!(...(values.restore(args) as unknown[])).catch((error) => {
    // Only the runtime's own errors say which request they are about.
    if (!hasCode(error, 'ERR_IPCM_REMOTE') && error?.service === to && error.requestId) throw error;
  });
}
