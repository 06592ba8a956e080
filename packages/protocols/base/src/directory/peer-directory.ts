import { existsSync, type FSWatcher, rmSync, watch } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import type { Claim, Inbox, PeerEntry, Place } from '../contract.ts';
import { nameTaken } from '../errors.ts';
import { Presence } from '../presence.ts';
import { Entries, type AddressEntry } from './entries.ts';
import { HolderSockets } from './holder-sockets.ts';
import { Notes } from './notes.ts';
import { openStore, type StoreFormat } from './store.ts';
import { Repair } from './repair.ts';

/** How a protocol fits its own files and sockets to a claim. */
export interface ClaimHooks {
  /** Makes the address's own file or folder at this path, before any peer can see the address, and again if it is removed. */
  makeBox?(path: string): void | Promise<void>;
  /** Takes each connection that a peer makes with `socketTo`. */
  onSocket?(socket: Socket): void;
}

/** A peer that holds an address. */
export interface Holder {
  /** This link's one connection to it, which closes when it ends. */
  readonly socket: Socket;
  /** The path of its own file or folder. */
  readonly box: string;
}

const FOREVER = Number.MAX_SAFE_INTEGER;

/**
 * All of a link but the moving of frames, for a protocol that lives in a directory: claims, the list
 * of peers, suspension, notes, and noticing deaths.
 */
export class PeerDirectory {
  readonly #root: string;
  readonly #claim: Claim;
  readonly #inbox: Inbox;
  readonly #entries: Entries;
  readonly #presence: Presence;
  readonly #sockets: HolderSockets;
  readonly #hooks: ClaimHooks;
  readonly #notes: Notes;
  readonly #repair: Repair | undefined;
  #own: AddressEntry;
  #hasClaimed = false;
  #watcher: FSWatcher | undefined;
  #closed = false;

  private constructor(root: string, place: Place, claim: Claim, inbox: Inbox, hooks: ClaimHooks) {
    this.#hooks = hooks;
    this.#notes = new Notes(join(root, 'notes'), claim.holder, !place.capabilities?.durable);
    this.#root = root;
    this.#claim = claim;
    this.#inbox = inbox;
    this.#entries = new Entries(join(root, 'peers'));
    this.#presence = new Presence(join(root, 'sockets'));
    this.#sockets = new HolderSockets(this.#presence, (address, holder) => {
      // A dying process closes its connections before it stops listening, and would still pass for
      // alive. It is gone only once a new connection is refused.
      if (!this.#closed) this.#reportIfGone(address, this.#sockets.to(address, holder));
    });
    const { holder, record, keep } = claim;
    this.#own = { holder, record, box: holder, keptUntil: keep ? FOREVER : 0, suspended: false };
    // On Windows, the file that it holds open would keep the store from being removed.
    if (process.platform === 'win32') return;
    this.#repair = new Repair(root, holder, {
      areWhole: () => this.#isWhole(),
      restore: () => this.#restore(),
      warn: (error) => inbox.warn(error as Error),
    });
  }

  /** Takes an address in a store that `createStore` has made. */
  static async claim(
    place: Place,
    format: StoreFormat,
    claim: Claim,
    inbox: Inbox,
    hooks: ClaimHooks = {},
  ): Promise<PeerDirectory> {
    const directory = new PeerDirectory(openStore(place, format), place, claim, inbox, hooks);
    const freshBox = directory.box;
    try {
      await directory.#repair?.check();
      await directory.#presence.announce(claim.holder, hooks.onSocket);
      await hooks.makeBox?.(freshBox);
      while (!directory.#hasClaimed) directory.#hasClaimed = await directory.#tryClaim();
      return directory;
    } finally {
      const won = directory.#hasClaimed;
      if (!won) directory.#release();
      if (!won || directory.box !== freshBox) rmSync(freshBox, { recursive: true, force: true });
    }
  }

  /** The path of this address's own file or folder: an earlier holder's, if its mail was kept. */
  get box(): string {
    return this.#boxPath(this.#own);
  }

  /** The path of an address's own file or folder, if it is held or suspended. */
  async boxOf(address: string): Promise<string | undefined> {
    await this.#repair?.check();
    const found = await this.#lookUp(address);
    return found && this.#boxPath(found.entry);
  }

  /** The live holder of an address, whose end is reported to the inbox. */
  async reach(address: string): Promise<Holder | undefined> {
    await this.#repair?.check();
    const entry = this.#entries.read(address);
    if (!entry) return undefined;
    const socket = await this.#sockets.to(address, entry.holder);
    return socket && !socket.destroyed ? { socket, box: this.#boxPath(entry) } : undefined;
  }

  /** The `socket` of `reach`. */
  async socketTo(address: string): Promise<Socket | undefined> {
    return (await this.reach(address))?.socket;
  }

  /** A new connection to this link's own socket. */
  async dialSelf(): Promise<Socket | undefined> {
    await this.#repair?.check();
    return this.#presence.dial(this.#claim.holder);
  }

  async peers(prefix: string): Promise<PeerEntry[]> {
    await this.#repair?.check();
    const found = await Promise.all(this.#entries.addresses(prefix).map((a) => this.#lookUp(a)));
    return found.flatMap((peer) =>
      peer ? { address: peer.address, record: peer.entry.record, active: peer.active } : [],
    );
  }

  watch(address?: string): void {
    if (address !== undefined) {
      this.#reportIfGone(address, this.socketTo(address));
    } else if (!this.#watcher) {
      this.#watcher = watch(this.#entries.directory, { persistent: false }, (_event, name) => {
        // A cleaner is at work. A repair now would get in its way, and the next will tell of any change.
        if (!existsSync(this.#entries.pathOf(this.#claim.address, this.#own))) return;
        // A takeover changes nothing in this folder but the draft that comes and goes.
        if (!name || name[0] === '.') this.#watchAll();
        else this.watch(name);
        this.#changed();
      }).on('error', (error) => this.#inbox.warn(error));
      this.#watchAll();
    }
  }

  async setNote(key: string, text: string | undefined): Promise<void> {
    // Not awaited where all is well, so that the note is written within the call.
    const repair = this.#repair?.check();
    if (repair) await repair;
    this.#notes.set(key, text);
  }

  async notes(prefix: string): Promise<Map<string, string>> {
    await this.#repair?.check();
    return this.#notes.read(prefix);
  }

  async close(keepFor: number): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#watcher?.close();
    const { address } = this.#claim;
    try {
      if (keepFor <= 0) this.#vacate(address, this.#own);
      else if (existsSync(join(this.#entries.directory, address))) {
        const keptUntil = Math.min(Date.now() + keepFor, FOREVER);
        this.#entries.update(address, { ...this.#own, keptUntil, suspended: true });
      }
    } finally {
      this.#release();
    }
  }

  #release(): void {
    this.#repair?.close();
    this.#presence.close();
  }

  #isWhole(): boolean {
    const { address, holder } = this.#claim;
    return (
      !this.#hasClaimed ||
      (existsSync(this.#entries.pathOf(address, this.#own)) &&
        this.#presence.isAnnounced(holder) &&
        (!this.#hooks.makeBox || existsSync(this.box)))
    );
  }

  async #restore(): Promise<void> {
    if (!this.#hasClaimed) return;
    const { address, holder } = this.#claim;
    if (!this.#presence.isAnnounced(holder))
      await this.#presence.announce(holder, this.#hooks.onSocket);
    if (!this.#closed && !existsSync(this.box)) await this.#hooks.makeBox?.(this.box);
    if (this.#closed) return;
    if (
      this.#entries.read(address)?.holder !== holder &&
      !this.#entries.create(address, this.#own)
    ) {
      this.#repair!.close();
      return this.#inbox.lost(nameTaken(address));
    }
    this.#notes.restore();
    if (this.#watcher) {
      this.#watcher.close();
      this.#watcher = undefined;
      this.watch();
    }
    this.#changed();
  }

  async #tryClaim(): Promise<boolean> {
    const { address } = this.#claim;
    const found = this.#entries.read(address);
    if (!found) return this.#entries.create(address, this.#own);
    if (await this.#presence.isAlive(found.holder)) throw nameTaken(address);
    // Read again: its last act may have been to suspend.
    const last = this.#entries.read(address);
    if (last?.holder !== found.holder) return false;
    if (last.keptUntil <= Date.now()) {
      this.#vacate(address, last);
      return false;
    }
    const own = { ...this.#own, box: last.box };
    if (!this.#entries.takeOver(address, last.holder, own)) return false;
    this.#presence.forget(last.holder);
    this.#own = own;
    return true;
  }

  async #lookUp(
    address: string,
  ): Promise<{ address: string; entry: AddressEntry; active: boolean } | undefined> {
    for (;;) {
      const entry = this.#entries.read(address);
      if (!entry) return undefined;
      if (entry.suspended && entry.keptUntil > Date.now()) return { address, entry, active: false };
      if (entry.holder === this.#claim.holder || (await this.#sockets.isAlive(entry.holder)))
        return { address, entry, active: !entry.suspended };
      const last = this.#entries.read(address);
      if (last?.holder !== entry.holder) continue;
      if (last.keptUntil > Date.now()) return { address, entry: last, active: false };
      this.#vacate(address, last);
    }
  }

  #reportIfGone(address: string, dialling: Promise<Socket | undefined>): void {
    dialling.then(
      (socket) => socket ?? this.#changed(address),
      (error) => {
        if (!this.#closed) this.#inbox.warn(error);
        this.#changed(address);
      },
    );
  }

  #watchAll(): void {
    for (const address of this.#entries.addresses('')) this.watch(address);
  }

  #changed(address?: string): void {
    if (!this.#closed) this.#inbox.peersChanged(address);
  }

  #vacate(address: string, entry: AddressEntry): void {
    if (!this.#entries.remove(address, entry.holder)) return;
    rmSync(this.#boxPath(entry), { recursive: true, force: true, maxRetries: 3 });
    if (entry.holder !== this.#claim.holder) this.#presence.forget(entry.holder);
  }

  #boxPath(entry: AddressEntry): string {
    return join(this.#root, 'boxes', entry.box);
  }
}
