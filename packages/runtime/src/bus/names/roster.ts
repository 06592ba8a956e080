import { pause, real, settlesWithin } from '../../platform/clock.ts';
import { coalesced } from '../../platform/deferred.ts';
import type { Exit } from '../../platform/exit.ts';
import { holding } from '../../platform/keep-alive.ts';
import { summaryOf, warn } from '../../platform/report.ts';
import type { Connection } from '../connection.ts';
import { prefixOf, privateAddressOf } from './addresses.ts';
import { type Contact, type KnownPeer, readPeer } from './peer-record.ts';

const PATIENCE_MS = 1000;
const FIRST_CHECK_MS = 20;
const REMEMBERED_DEATHS = 1000;

/** Learns of the end of one instance. */
export interface DepartureListener {
  /** It takes nothing more, though what it sent may still be on its way. */
  failing?(): void;
  /** All that it got onto the bus has been delivered, and nobody has been told `gone` yet. */
  caughtUp?(): void;
  /** All that it sent has been delivered. Only its starter knows the `exit`. */
  gone?(exit: Exit | undefined): void;
}

interface Watch extends Contact {
  readonly listeners: Set<DepartureListener>;
  exited?: Promise<Exit>;
  departure?: Promise<void>;
}

/** Who is on the bus, and who has left it. */
export class Roster {
  readonly #connection: Connection;
  readonly #joined: Promise<void>;
  readonly #watches = new Map<string, Watch>();
  readonly #changeListeners = new Set<() => void>();
  /** The ends of the running instances that we started. */
  readonly #exits = new Map<string, Promise<Exit>>();
  /**
   * A lease outlasts its holder, so the protocol may still list an instance that we saw die. One that
   * only the protocol has given up is not here, as it may come back.
   */
  readonly #dead = new Set<string>();
  /** The addresses to look at again; '' stands for all. */
  #doubts = new Set<string>();
  #closed = false;

  constructor(connection: Connection, joined: Promise<void>) {
    this.#joined = joined;
    this.#connection = connection;
  }

  /** The holders of a name, or of every name. */
  async find(name?: string): Promise<KnownPeer[]> {
    const peers = await this.#read(name === undefined ? '' : prefixOf(name));
    return peers.filter(
      (peer) => !peer.retired && peer.address !== privateAddressOf(peer.instance),
    );
  }

  /** Whether an instance of a name is on the bus, under that name or not. */
  async has(name: string, instance: string): Promise<boolean> {
    const peers = [...(await this.find(name)), ...(await this.#read(privateAddressOf(instance)))];
    return peers.some((peer) => peer.active && peer.instance === instance);
  }

  /** The kept mailboxes of a name that nobody holds, retired ones too. */
  async unheld(name: string): Promise<KnownPeer[]> {
    return (await this.#read(prefixOf(name))).filter((peer) => peer.kept && !peer.active);
  }

  /** Gives the function that ends the watch. */
  watch(contact: Contact, listener: DepartureListener): () => void {
    const watch = this.#watchOf(contact);
    watch.listeners.add(listener);
    if (watch.departure) listener.failing?.();
    return () => {
      watch.listeners.delete(listener);
      if (watch.listeners.size === 0 && !watch.exited && !watch.departure)
        this.#watches.delete(watch.instance);
    };
  }

  /** Lets the protocol get ready for a peer that will be watched soon. */
  expect({ at }: Contact): void {
    this.#tellLink(at);
  }

  /** For an instance that we started: its end is known sooner and better than the bus knows it. */
  async follow(contact: Contact, exited: Promise<Exit>): Promise<void> {
    const { instance } = contact;
    const watch = this.#watchOf(contact);
    watch.exited = exited;
    this.#exits.set(instance, exited);
    await exited;
    this.#exits.delete(instance);
    this.#dead.add(instance);
    if (this.#dead.size > REMEMBERED_DEATHS) this.#dead.delete(this.#dead.values().next().value!);
    // One that had outstayed its lease and come back has a new watch.
    await this.#depart(this.#watches.get(instance) ?? watch);
  }

  /** Calls back whenever anyone may have joined or left. Gives the function that ends this. */
  onChange(listener: () => void): () => void {
    this.#tellLink();
    this.#changeListeners.add(listener);
    return () => void this.#changeListeners.delete(listener);
  }

  changed(address?: string): void {
    if (this.#closed) return;
    for (const listener of this.#changeListeners) listener();
    this.doubt(address ?? '');
  }

  /** Checks whether those that we watch at this address are still there. */
  doubt(address: string): void {
    this.#doubts.add(address);
    this.#check().catch(async (error) => {
      if (this.#closed) return;
      warn(`Could not list the peers of the bus: ${summaryOf(error)}`);
      await pause(PATIENCE_MS);
      this.doubt('');
    });
  }

  close(): void {
    this.#closed = true;
    this.#changeListeners.clear();
  }

  async #read(prefix: string): Promise<KnownPeer[]> {
    await this.#joined;
    const entries = await holding(this.#connection.link.peers(prefix));
    return entries
      .flatMap((entry) => readPeer(entry) ?? [])
      .map((peer) => (this.#dead.has(peer.instance) ? { ...peer, active: false } : peer));
  }

  #tellLink(address?: string): void {
    this.#joined
      .then(() => this.#closed || this.#connection.link.watch?.(address))
      .catch(
        (error) => this.#closed || warn(`Cannot watch the peers of the bus: ${summaryOf(error)}`),
      );
  }

  #watchOf({ instance, at }: Contact): Watch {
    let watch = this.#watches.get(instance);
    if (!watch) {
      this.#watches.set(
        instance,
        (watch = { instance, at, listeners: new Set(), exited: this.#exits.get(instance) }),
      );
      this.#tellLink(at);
      // It may have left, or been replaced, before the watch began. A first call need not wait for this.
      real.setTimeout(() => this.doubt(at), FIRST_CHECK_MS).unref();
    }
    return watch;
  }

  readonly #check = coalesced(async () => {
    const doubts = this.#doubts;
    this.#doubts = new Set();
    const doubted = [...this.#watches.values()].filter(
      (watch) => !watch.departure && (doubts.has('') || doubts.has(watch.at)),
    );
    const prefixes =
      doubts.has('') && doubted.length > 1 ? [''] : new Set(doubted.map((watch) => watch.at));
    if (this.#closed) return;
    const peers = (await Promise.all([...prefixes].map((prefix) => this.#read(prefix)))).flat();
    for (const watch of doubted) {
      const there = peers.some(
        (peer) => peer.active && peer.instance === watch.instance && peer.address === watch.at,
      );
      if (!there) void this.#depart(watch);
    }
  });

  #depart(watch: Watch): Promise<void> {
    return (watch.departure ??= holding(this.#announce(watch)));
  }

  async #announce(watch: Watch): Promise<void> {
    for (const listener of watch.listeners) listener.failing?.();
    const exit =
      watch.exited && (await settlesWithin(watch.exited, PATIENCE_MS))
        ? await watch.exited
        : undefined;
    // A server that is down must not keep the news from those who wait.
    if (!this.#closed)
      await settlesWithin(
        this.#connection.catchUp().catch(() => {}),
        5 * PATIENCE_MS,
      );
    this.#connection.assembler.forget(watch.instance);
    for (const listener of watch.listeners) listener.caughtUp?.();
    this.#watches.delete(watch.instance);
    for (const listener of watch.listeners) listener.gone?.(exit);
    if (watch.exited) for (const listener of this.#changeListeners) listener();
  }
}
