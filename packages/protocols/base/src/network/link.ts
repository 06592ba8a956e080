import { setTimeout as sleep } from 'node:timers/promises';
import type { Claim, Inbox, Link, Mail, PeerEntry } from '../contract.ts';
import { IpcmError, noSuchPeer } from '../errors.ts';
import { Cursor } from './cursor.ts';
import { PeerWatcher } from './peer-watcher.ts';
import { Membership } from './membership.ts';
import { termsOf } from './liveness.ts';
import type { Driver, Entry, Selection, Store, StoredFrame } from './store.ts';
import { backoff, timingOf } from './timing.ts';

// These bound one exchange, so that a renewal never waits long behind it.
const MAX_FRAMES_READ = 64;
const MAX_FRAMES_REMOVED = 500;
const SWEEP_EVERY_MS = 60_000;
// A wake-up can be lost, as when its sender dies just after it has stored the frame.
const SAFETY_POLL_MS = 2000;
// Far beyond any life, and short enough for every server to add to its clock.
const FOR_EVER_MS = 1e15;

/** A link on any `Store`. */
export class StoreLink {
  readonly #inbox: Inbox;
  readonly #membership: Membership;
  readonly #watcher: PeerWatcher;
  readonly #cursor = new Cursor();
  readonly #lookEveryMs: number;
  /** Pushed frames that wait for the server to confirm the lease. */
  readonly #withheld: Uint8Array[] = [];
  #bookmark: string | undefined;
  #sweeper: NodeJS.Timeout | undefined;
  #safetyPoll: NodeJS.Timeout | undefined;

  constructor(driver: Driver, bus: string, claim: Claim, inbox: Inbox) {
    this.#inbox = inbox;
    this.#lookEveryMs = timingOf(driver.leaseMs).lookEveryMs;
    this.#membership = new Membership(driver, bus, claim, {
      frame: (frame) => this.#push(frame),
      wake: () => inbox.wake(),
      changed: (address) => this.#watcher.look(address),
      reconcile: (store) => {
        this.#bookmark = undefined;
        return this.#cursor.reconcile((afterId) => this.#read(store, afterId));
      },
      warn: (error) => inbox.warn(error),
      revived: (news) => {
        // To an inbox without the method, the code of the warning says it.
        inbox.warn(
          new IpcmError(inbox.revived ? 'ERR_IPCM_UNREACHABLE' : 'ERR_IPCM_PEER_GONE', news),
        );
        inbox.revived?.();
      },
      lost: (error) => {
        this.#stopLooking();
        inbox.lost(error);
      },
    });
    this.#watcher = new PeerWatcher({
      everyMs: driver.leaseMs === Infinity ? Infinity : this.#lookEveryMs,
      read: (selection) =>
        this.#membership.run(async (store) => {
          const entries = await this.#membership.survey(store, selection);
          for (const entry of entries) store.follow?.(entry);
          return entries;
        }),
      changed: (address) => inbox.peersChanged(address),
      failed: (error) => this.#membership.report(error),
    });
  }

  async open(): Promise<Link> {
    const membership = this.#membership;
    const { store, bookmark } = await membership.join();
    this.#bookmark = bookmark;
    this.#sweepAfter(this.#lookEveryMs);
    const link: Link = {
      send: (address, frame) => this.#send(address, frame),
      peers: (prefix) => this.#peers(prefix),
      watch: (address) => this.#watcher.watch(address),
      setNote: (key, text) => membership.run((current) => current.setNote(key, text)),
      notes: (prefix) => membership.run((current) => current.notes(prefix)),
      close: (keepFor) => {
        this.#stopLooking();
        return membership.leave(keepFor > FOR_EVER_MS ? Infinity : Math.ceil(keepFor));
      },
    };
    if (!store.mailboxes) return { ...link, catchUp: () => this.#catchUp() };
    this.#safetyPoll = setInterval(() => this.#inbox.wake(), SAFETY_POLL_MS).unref();
    this.#inbox.wake();
    return {
      ...link,
      bookmark,
      take: (limit) => this.#take(limit),
      ack: (receipts, next) => this.#ack(receipts, next),
    };
  }

  async #send(address: string, frame: Uint8Array): Promise<void> {
    for (let tries = 0; ; tries++) {
      if (await this.#membership.run((store) => store.send(address, frame))) return;
      // A store that keeps nothing also refuses while the receiver is between two connections.
      const entries = await this.#survey({ addresses: [address] });
      if (entries.length === 0) throw noSuchPeer(address);
      await sleep(backoff(tries, this.#lookEveryMs / 4));
    }
  }

  async #peers(prefix: string): Promise<PeerEntry[]> {
    const entries = await this.#survey({ prefix });
    this.#watcher.notice(entries);
    return entries.map((entry) => ({
      address: entry.address,
      record: termsOf(entry).record,
      active: entry.state !== 'suspended',
    }));
  }

  #survey(selection: Selection): Promise<Entry[]> {
    return this.#membership.run((store) => this.#membership.survey(store, selection));
  }

  async #take(limit: number): Promise<Mail[]> {
    for (;;) {
      const frames = await this.#membership.run((store) =>
        this.#read(store, this.#cursor.afterId, limit),
      );
      const mail = this.#cursor.advance(frames);
      await this.#membership.confirm();
      if (mail.length === 0 && frames.length > 0) continue;
      if (mail.length < limit && frames.length >= Math.min(limit, MAX_FRAMES_READ)) {
        this.#inbox.wake();
      }
      return mail;
    }
  }

  async #read(store: Store, afterId: number, limit = Infinity): Promise<StoredFrame[]> {
    const count = Math.min(limit, MAX_FRAMES_READ);
    return store.mailboxes?.read(this.#membership.tenancy, afterId, count) ?? [];
  }

  async #ack(receipts: unknown[], bookmark: string): Promise<void> {
    await this.#membership.confirm();
    let start = 0;
    do {
      const batch = receipts.slice(start, (start += MAX_FRAMES_REMOVED));
      const isNews = start >= receipts.length && bookmark !== this.#bookmark;
      const removed = await this.#membership.run(async (store) => {
        const ids = this.#cursor.idsOf(batch);
        // A bookmark only spares the next holder repeats, so a full store is drained without it.
        await this.#membership.unlessFull(
          this.#remove(store, ids, isNews ? bookmark : undefined),
          () => this.#remove(store, ids, undefined),
        );
        return ids;
      });
      this.#cursor.forget(removed);
    } while (start < receipts.length);
  }

  async #remove(store: Store, ids: number[], bookmark: string | undefined): Promise<void> {
    if (ids.length === 0 && bookmark === undefined) return;
    await store.mailboxes?.remove(this.#membership.tenancy, ids, bookmark);
    this.#bookmark = bookmark ?? this.#bookmark;
  }

  // A server that pushes cannot fence off a holder whose address has passed on, so that is done here.
  #push(frame: Uint8Array): void {
    if (this.#withheld.length === 0 && !this.#membership.inDoubt) return this.#inbox.frame(frame);
    if (this.#withheld.push(frame) > 1) return;
    this.#release().catch((error: Error) => {
      this.#withheld.length = 0;
      this.#membership.report(error);
    });
  }

  async #release(): Promise<void> {
    await this.#membership.confirm();
    for (const frame of this.#withheld.splice(0)) this.#inbox.frame(frame);
  }

  async #catchUp(): Promise<void> {
    await this.#membership.run(async (store) => store.flush?.());
    if (this.#withheld.length > 0) await this.#release();
  }

  // Clears away the dead whom nobody watches or asks for.
  #sweepAfter(ms: number): void {
    this.#sweeper = setTimeout(() => {
      void this.#survey({ prefix: '' })
        .catch((error: Error) => this.#membership.report(error))
        .then(() => this.#sweeper && this.#sweepAfter(SWEEP_EVERY_MS));
    }, ms).unref();
  }

  #stopLooking(): void {
    this.#watcher.stop();
    clearTimeout(this.#sweeper);
    this.#sweeper = undefined;
    clearInterval(this.#safetyPoll);
  }
}
