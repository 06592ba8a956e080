import { holding } from '../../platform/keep-alive.ts';
import type { Endpoint } from '../endpoint.ts';
import { addressOf, prefixOf } from './addresses.ts';
import { type Contact, readPeer } from './peer-record.ts';

// A reservation is a note by which an owner says that it will fill a slot again. It is how any caller
// tells a service that is restarting, and worth waiting for, from one that is gone.
const PREFIX = 'reserved-';

export function reserve(endpoint: Endpoint, name: string, slot: number): Promise<void> {
  const note = JSON.stringify({ version: 1, ...endpoint.contact });
  return holding(endpoint.link.setNote(PREFIX + addressOf(name, slot), note));
}

export async function unreserve(endpoint: Endpoint, name: string, slot: number): Promise<void> {
  const key = PREFIX + addressOf(name, slot);
  const note = (await holding(endpoint.link.notes(key))).get(key);
  if (note?.includes(endpoint.contact.instance))
    await holding(endpoint.link.setNote(key, undefined));
}

/** The living owners of a name's reserved slots. */
export async function reservationsOf(
  endpoint: Endpoint,
  name: string,
): Promise<Map<number, Contact>> {
  const prefix = PREFIX + prefixOf(name);
  const owners = new Map<number, Contact>();
  for (const [key, note] of await holding(endpoint.link.notes(prefix))) {
    const owner: Contact = JSON.parse(note);
    const holders = await holding(endpoint.link.peers(owner.at));
    if (holders.some((entry) => entry.active && readPeer(entry)?.instance === owner.instance)) {
      owners.set(Number(key.slice(prefix.length)), owner);
    }
  }
  return owners;
}
