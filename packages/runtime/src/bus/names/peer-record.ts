import type { PeerEntry } from '@ipcm/protocol-base';
import { printable, warn } from '../../platform/report.ts';

export const RECORD_VERSION = 1;

/** One life of one peer, and the address at which it is reached for as long as it lives. */
export interface Contact {
  readonly instance: string;
  readonly at: string;
}

/** What a service tells the bus about itself. */
export interface ServiceFacts {
  readonly className: string;
  readonly runIn: 'process' | 'thread' | 'inline';
  /** Who started it, and can stop, kill and reload it. */
  readonly owner: Contact;
  /** The name of the service that it is nested in. */
  readonly parent?: string;
  /** `fixed` for the replicas of one starter; `open` when other programs may add more. */
  readonly group?: 'fixed' | 'open';
  /** Which of its starter's replicas it is. In an open group, its slot may differ. */
  readonly replica?: number;
  /** Set, before it joins, once its class has turned out to be an entity. */
  entity?: true;
  readonly restarts: number;
  /** In epoch milliseconds on its own host. */
  readonly startedAt: number;
}

/** What a peer stores beside its address. */
export interface PeerRecord extends Contact {
  readonly version: number;
  readonly name: string;
  readonly slot: number;
  readonly pid: number;
  readonly host: string;
  /** Set on the runtime's own links, which are not listed as peers. */
  readonly hidden?: true;
  /** Its mail is stored, and waits for the next holder if it dies. */
  readonly kept?: true;
  /** Set on the process that `cleave` has handed the bus to. */
  readonly keeper?: true;
  /** Set on the mailbox of a replica that is gone for good, to which nothing more is sent. */
  readonly retired?: true;
  readonly service?: ServiceFacts;
}

export interface KnownPeer extends PeerRecord {
  /** Where its mail goes. */
  readonly address: string;
  readonly active: boolean;
}

/** Where work goes. Only a kept mailbox needs it to go by the name, which a successor may not have yet. */
export const workAddressOf = ({ kept, address, at }: KnownPeer): string => (kept ? address : at);

export function readPeer({ address, record, active }: PeerEntry): KnownPeer | undefined {
  let found: PeerRecord | undefined;
  try {
    found = JSON.parse(record);
  } catch {
    // Left out below.
  }
  if (typeof found?.name !== 'string' || typeof found.instance !== 'string') return undefined;
  if (found.version <= RECORD_VERSION) return { ...found, address, active };
  warn(
    `Ignoring the peer ${printable(found.name)}: its record has format version ${found.version}. Upgrade ipcm.`,
  );
  return undefined;
}
