/**
 * A transport: it moves frames of bytes between addresses, and keeps the list of addresses.
 *
 * Batching, splitting, flow control, retries of handlers and statistics all happen above it. So does
 * the spelling of names: a bus name, address, holder or note key is always 1 to 200 characters of
 * `a-z`, `0-9`, `_` and `-`, and can go into a path, key or subject as it is.
 */
export interface Protocol {
  readonly name: string;
  /** The URL of the module whose default export this is, so that another process can load it. */
  readonly module: string;
  readonly capabilities: Capabilities;
  /** Where the server is when the user names none. Without it, the route is a new private path. */
  readonly defaultRoute?: string;
  /** Throws the reason why this protocol cannot work on this machine. */
  checkViable?(): Promise<void>;
  /**
   * Creates the store, or opens it if it is there; several processes may do so at once. Gives the
   * capabilities that depend on the options or the server, if there are any.
   */
  spawn(place: Place): Promise<Partial<Capabilities> | void>;
  /** Removes all that this bus has stored, and nothing else. A bus that is gone is no error. */
  unspawn(place: Place): Promise<void>;
  /**
   * Takes an address, or throws `ERR_IPCM_NAME_TAKEN` while another link holds it. Of several claims
   * at one moment, exactly one wins. The address of a dead or suspended holder can be taken, along
   * with any mail that was kept for it.
   */
  connect(place: Place, claim: Claim, inbox: Inbox): Promise<Link>;
}

/** What a protocol can do. The runtime and the conformance suite adapt to it. */
export interface Capabilities {
  /** How far apart two peers can be. */
  readonly scope: 'thread' | 'process' | 'host' | 'network';
  /** Mail is kept for an address that nobody holds. Such a protocol has `take` and `ack`. */
  readonly suspend: boolean;
  /** Kept mail also survives the death of any process. */
  readonly durable: boolean;
  /** No frame or note will be larger than this. At least 256. */
  readonly maxFrameBytes?: number;
}

/** Where one bus is. */
export interface Place {
  /** A path or a URL. A URL may hold a password, which must not reach an error or a log. */
  readonly route: string;
  /** Keeps apart the buses that share a route. */
  readonly bus: string;
  /** The user's options for the protocol and its driver. */
  readonly options: Readonly<Record<string, unknown>>;
  /** The protocol's capabilities, as amended by `spawn`. */
  readonly capabilities: Capabilities;
}

/** What a new link asks for. */
export interface Claim {
  readonly address: string;
  /** Unique to this link, for all time, and at most 32 characters. */
  readonly holder: string;
  /** Text of up to 16 KiB without control characters, for `peers` to give back. */
  readonly record: string;
  /** If the holder dies, keep its address and mail as suspended. Set only on a durable protocol. */
  readonly keep: boolean;
}

/** An address on the bus. */
export interface PeerEntry {
  readonly address: string;
  /** The record of the present holder or, while suspended, of the last one. */
  readonly record: string;
  /** False while suspended. */
  readonly active: boolean;
}

/** A stored frame. */
export interface Mail {
  readonly frame: Uint8Array;
  /** Whatever `ack` needs to find it again. */
  readonly receipt: unknown;
  /** Promises a `wake` for every frame after this one, which spares a `take` that finds nothing. */
  readonly isLast?: boolean;
}

/** How a link speaks to the runtime. Its methods never throw, and may be called during `connect`. */
export interface Inbox {
  /** Delivers a frame, for a link without `take`. The link must not change the bytes afterwards. */
  frame(frame: Uint8Array): void;
  /** Says that `take` may have more to give. */
  wake(): void;
  /**
   * Says that an address was taken, suspended or given up, or that its holder died. Leave the address
   * out if it is not known. A call too many does no harm.
   */
  peersChanged(address?: string): void;
  /** Reports trouble that the link has survived. */
  warn(error: Error): void;
  /**
   * Says that the link was given up for dead and holds its address again, so the runtime fails the
   * calls that were open, to it and from it. Where this is missing, `warn` with the code
   * `ERR_IPCM_PEER_GONE` says the same.
   */
  revived?(): void;
  /** Reports that the link cannot go on, as when its lease has passed to another holder. */
  lost(error: Error): void;
}

/**
 * One peer's hold on an address.
 *
 * A link receives in one of two ways. It pushes frames into `inbox.frame` and has `catchUp`, or it
 * stores them, calls `inbox.wake` and has `take` and `ack`.
 *
 * An idle link must not keep the event loop alive. The runtime does that while it waits for anything,
 * be it a method here or a frame.
 */
export interface Link {
  /**
   * Sends one frame, which arrives whole or not at all, and after those sent there before it. Once
   * the send is done, the frame no longer depends on the sender staying alive. Return nothing if it
   * is done at once: the runtime waits for each send to an address before it starts the next. The
   * frame never changes, but shares its ArrayBuffer with others.
   *
   * Throws `ERR_IPCM_NO_SUCH_PEER` if it can tell that the address is neither held nor suspended.
   * A network protocol may repeat a frame after a lost connection, and the runtime drops the repeat.
   */
  send(address: string, frame: Uint8Array): Promise<void> | void;
  /** The held and the suspended addresses that start with `prefix`, as they are now, its own too. */
  peers(prefix: string): Promise<PeerEntry[]>;
  /** Stores a small text for the whole bus, until `unspawn`. `undefined` removes it. */
  setNote(key: string, text: string | undefined): Promise<void>;
  /** The notes whose keys start with `prefix`. */
  notes(prefix: string): Promise<Map<string, string>>;
  /**
   * Gives up the address. With `keepFor` above 0, the address is suspended instead, and it and its
   * unacknowledged mail are kept for that many milliseconds, which may be `Infinity`.
   */
  close(keepFor: number): Promise<void>;

  /** Resolves once all that a departed peer had sent here has gone into `inbox.frame`. */
  catchUp?(): Promise<void>;

  /**
   * The oldest frames, up to `limit`, that this link has not given yet. It gives none only when none
   * are stored, and does not wait for any. Calls never overlap. Frames that an earlier holder took and
   * did not acknowledge come again, in their order.
   */
  take?(limit: number): Promise<Mail[]>;
  /**
   * Removes frames from the store, in any order, and stores a bookmark of up to 16 KiB beside the
   * rest. The bookmark must not be stored before the frames are removed. Calls never overlap.
   */
  ack?(receipts: unknown[], bookmark: string): Promise<void>;
  /** The last bookmark of an earlier holder, if this link took over its mail. */
  readonly bookmark?: string;

  /**
   * For a protocol on which watching costs something. With it, `inbox.peersChanged` is owed only for
   * the end of the present holder of each address that was given here, at once if it is gone already,
   * and for every change after a call without an address.
   */
  watch?(address?: string): void;
}
