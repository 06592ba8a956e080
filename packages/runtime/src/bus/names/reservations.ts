import type { Link } from '@ipcm/protocol-base';
import { holding } from '../../platform/keep-alive.ts';
import { addressOf, prefixOf } from './addresses.ts';
import { type Contact, readPeer } from './peer-record.ts';

const PREFIX = 'reserved-';

/**
 * A reservation is a note by which an owner says that it will fill a slot. It is how any caller tells
 * a service that is restarting, and worth waiting for, from one that is gone.
 */
export class Reservations {
  readonly #connection: { readonly link: Link };
  readonly #owner: Contact;

  constructor(connection: { readonly link: Link }, owner: Contact) {
    this.#connection = connection;
    this.#owner = owner;
  }

  async add(name: string, slot: number): Promise<void> {
    const note = JSON.stringify({ version: 1, ...this.#owner });
    await holding(this.#connection.link.setNote(PREFIX + addressOf(name, slot), note));
  }

  /** Leaves it alone if another owner has taken it over. */
  async remove(name: string, slot: number): Promise<void> {
    const { link } = this.#connection;
    const key = PREFIX + addressOf(name, slot);
    const note = (await holding(link.notes(key))).get(key);
    if (note?.includes(this.#owner.instance)) await holding(link.setNote(key, undefined));
  }

  /** The living owners of a name's reserved slots. */
  async of(name: string): Promise<Map<number, Contact>> {
    const { link } = this.#connection;
    const prefix = PREFIX + prefixOf(name);
    const owners = new Map<number, Contact>();
    for (const [key, note] of await holding(link.notes(prefix))) {
      const owner: Contact = JSON.parse(note);
      const holders = await holding(link.peers(owner.at));
      if (holders.some((entry) => entry.active && readPeer(entry)?.instance === owner.instance))
        owners.set(Number(key.slice(prefix.length)), owner);
    }
    return owners;
  }
}
