import type { Capabilities } from '../contract.ts';

/** What a store keeps for one address. */
export interface Tenancy {
  readonly address: string;
  readonly holder: string;
  /** `awaited` is a holder that has not come back yet after a restart of the server. */
  readonly state: 'held' | 'awaited' | 'suspended';
  /** Names the holder's connection. */
  readonly beacon: string;
  /** Text that the store gives back as it is. */
  readonly terms: string;
}

/** A tenancy as it was when it was read. */
export interface Entry extends Tenancy {
  /** Changes with every write. */
  readonly revision: string;
  /** By the server's clock. Zero or less once the time is up. */
  readonly msLeft: number;
  /** False only if the server knows that the beacon's connection has closed. */
  readonly connected: boolean;
}

/** Which entries to read. */
export type Selection = { readonly prefix: string } | { readonly addresses: readonly string[] };

/** A frame in a mailbox. Within a mailbox, frames become visible in the order of their ids. */
export interface StoredFrame {
  readonly id: number;
  readonly frame: Uint8Array;
  /** As in `Mail`. */
  readonly isLast?: boolean;
}

/** The mailboxes of a store. For anyone but the address's holder, nothing is read or removed. */
export interface Mailboxes {
  read(owner: Tenancy, afterId: number, limit: number): Promise<StoredFrame[]>;
  /** Removes the frames, and then stores the bookmark if there is one. */
  remove(owner: Tenancy, ids: readonly number[], bookmark: string | undefined): Promise<void>;
  bookmark(address: string): Promise<string | undefined>;
}

/**
 * One bus, seen through one connection. It only stores and compares: leases, retries and
 * reconnecting are written once, above it.
 */
export interface Store {
  /** Differs after each start of the server. */
  readonly epoch: string;
  /** Set where a part of the server can restart, and lose its last writes, under the same epoch. */
  readonly hidesRestarts?: boolean;
  /** Left out by a store that pushes frames and keeps none. */
  readonly mailboxes?: Mailboxes;

  /** The format version of the bus, or `undefined` if there is no such bus. */
  format(): Promise<number | undefined>;
  /** Several connections may do this at once. */
  create(format: number): Promise<void>;
  destroy(): Promise<void>;
  capabilities(): Promise<Partial<Capabilities>>;
  /** Milliseconds since 1970 by the server's clock. Without it, this host's clock is used. */
  now?(): Promise<number>;

  /** Has the server show the beacon as connected for as long as this connection lasts. */
  light(beacon: string): Promise<void>;
  /** Ends the earlier connection of this link that lit this beacon, and waits until it is gone. */
  evict?(beacon: string): Promise<void>;
  /** Starts to signal what is sent to an address, for a store whose beacon does not do so. */
  receive?(address: string): Promise<void>;
  /** Signals `changed` when this entry's holder ends, for a store without leases. */
  follow?(entry: Entry): void;
  /** Has every link signalled `changed`. Without it, links find out when they next look. */
  announce?(address: string): Promise<void>;

  /** Like `notes`, this asks the server for a bounded amount at a time, however many there are. */
  entries(selection: Selection): Promise<Entry[]>;
  /**
   * Stores a tenancy for `ms`, if the address still has that revision or, without one, has no entry.
   * Gives the new revision, or `undefined` if it wrote nothing.
   */
  write(tenancy: Tenancy, ms: number, revision: string | undefined): Promise<string | undefined>;
  /** Removes an entry with its mail and bookmark, if it still has that revision. */
  remove(address: string, revision: string): Promise<boolean>;

  /** False if nobody could take the frame. */
  send(address: string, frame: Uint8Array): Promise<boolean>;
  /** Resolves once all that the server had pushed here has been signalled. */
  flush?(): Promise<void>;
  setNote(key: string, text: string | undefined): Promise<void>;
  notes(prefix: string): Promise<Map<string, string>>;
}

/** How a store speaks to its link. */
export interface Signals {
  /** Aborts when the connection is to be closed, which may be before it has opened. */
  readonly ended: AbortSignal;
  /** Runs `close` when `ended` aborts, or now if it has. The last one given runs first. */
  onEnd(close: () => void): void;
  /** The connection has broken. */
  dropped(error: unknown): void;
  frame(frame: Uint8Array): void;
  wake(): void;
  changed(address?: string): void;
}

/** The way to one bus on one server. */
export interface Driver {
  /** For messages, such as `PostgreSQL at db:5432`. */
  readonly label: string;
  /** Texts that no message may hold. */
  readonly secrets: readonly string[];
  /** `Infinity` where a closed beacon is proof of death. */
  readonly leaseMs: number;
  readonly connectTimeoutMs: number;
  /** Connects, with nothing that keeps the event loop alive. An `IpcmError` is never retried. */
  open(signals: Signals): Promise<Store>;
  /** Whether a new connection may cure this failure. */
  isOutage(error: unknown): boolean;
  /** Whether a write was refused for want of room. The link then goes on reading without it. */
  isFull?(error: unknown): boolean;
  /** For a refusal that the driver knows: a sentence that says what to do about it. */
  cureFor?(error: unknown): string | undefined;
}
