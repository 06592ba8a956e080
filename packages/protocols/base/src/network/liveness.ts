import type { Entry, Store, Tenancy } from './store.ts';
import { timingOf } from './timing.ts';

/** What a holder stores about itself, as JSON. This is part of the stored format. */
export interface Terms {
  readonly record: string;
  readonly keep: boolean;
  /** `null` where a closed beacon is proof of death. */
  readonly leaseMs: number | null;
  /** The start of the server under which the holder last connected. */
  readonly epoch: string;
  /** When the holder claimed the address, by the server's clock. The first release left it out. */
  readonly since?: number;
}

export function termsOf(tenancy: Tenancy): Terms {
  return JSON.parse(tenancy.terms) as Terms;
}

export type Liveness =
  | 'alive'
  /** Its connection has closed. It is most likely dead, and a new claim may have its address. */
  | 'disconnected'
  /** The server has restarted, so its silence proves nothing. */
  | 'unheard'
  /** It has been given one more lease to come back after a restart. */
  | 'awaited'
  | 'dead'
  | 'suspended'
  /** Suspended for longer than it had asked. */
  | 'lapsed';

export function livenessOf(store: Store, entry: Entry): Liveness {
  const expired = entry.msLeft <= 0;
  if (entry.state === 'suspended') return expired ? 'lapsed' : 'suspended';
  if (entry.state === 'awaited') return expired ? 'dead' : 'awaited';
  if (entry.connected && !expired) return 'alive';
  const { leaseMs, epoch } = termsOf(entry);
  if (leaseMs === null) return 'dead';
  if (epoch !== store.epoch) return 'unheard';
  return expired ? 'dead' : 'disconnected';
}

export async function lookUp(store: Store, address: string): Promise<Entry | undefined> {
  const [entry] = await store.entries({ addresses: [address] });
  return entry;
}

/** Suspends an address for `keepFor`, or frees it. False if the entry has changed meanwhile. */
export async function vacate(store: Store, entry: Entry, keepFor: number): Promise<boolean> {
  const done =
    keepFor > 0
      ? await store.write({ ...entry, state: 'suspended' }, keepFor, entry.revision)
      : await store.remove(entry.address, entry.revision);
  if (done) await store.announce?.(entry.address);
  return Boolean(done);
}

/**
 * Stores what follows from an entry's liveness, and gives the entry as it is then. No process is in
 * charge of this: whoever reads an entry does it, and the revision settles races.
 */
export async function review(store: Store, entry: Entry): Promise<Entry | undefined> {
  const liveness = livenessOf(store, entry);
  if (liveness === 'alive' || liveness === 'awaited' || liveness === 'suspended') return entry;
  const { keep, leaseMs } = termsOf(entry);
  const { graceMs, storeForMs } = timingOf(leaseMs ?? Infinity);
  if (liveness === 'disconnected') {
    if (entry.msLeft <= graceMs) return entry;
    await store.write(entry, graceMs, entry.revision);
  } else if (liveness === 'unheard') {
    await store.write({ ...entry, state: 'awaited' }, storeForMs, entry.revision);
  } else {
    await vacate(store, entry, liveness === 'dead' && keep ? Infinity : 0);
  }
  return lookUp(store, entry.address);
}
