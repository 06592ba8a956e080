import { setTimeout as sleep } from 'node:timers/promises';
import type { Claim, Inbox } from '../contract.ts';
import { IpcmError, nameTaken } from '../errors.ts';
import { Connection, patienceOf } from './connection.ts';
import { failure, failureOf } from './failures.ts';
import { busExists, FORMAT, noSuchBus } from './format.ts';
import { Lease, type Outcome } from './lease.ts';
import { type Listeners, Session } from './session.ts';
import { review, livenessOf } from './liveness.ts';
import type { Driver, Entry, Selection, Store, Tenancy } from './store.ts';
import { backoff, countdown, timingOf } from './timing.ts';

// A server notices the closed connection of a killed holder a moment after its parent does.
const DEATH_NOTICE_MS = 250;
const CLOSE_TIMEOUT_MS = 3000;
const FULL_WARNING_EVERY_MS = 60_000;

export interface Member extends Listeners, Pick<Inbox, 'warn' | 'lost'> {
  /** The address was given up for dead, and is this link's again. */
  revived(news: string): void;
  /** The store may have lost recent writes. No other work runs until this is done. */
  reconcile(store: Store): Promise<void>;
}

/** Holds an address through renewals, broken connections and restarts of the server. */
export class Membership {
  readonly #driver: Driver;
  readonly #bus: string;
  readonly #member: Member;
  readonly #lease: Lease;
  readonly #connection: Connection;
  readonly #listeners: Listeners;
  #phase: 'joining' | 'joined' | 'leaving' | 'gone' = 'joining';
  #renewals: NodeJS.Timeout | undefined;
  #renewal: Promise<void> | undefined;
  /** Until then this link declares nobody dead: what kept it from the server may keep others. */
  #noVerdictsUntil = 0;
  #warnedOfFullAt = -Infinity;
  #store: 'trusted' | 'suspect' = 'trusted';

  constructor(driver: Driver, bus: string, claim: Claim, member: Member) {
    this.#driver = driver;
    this.#bus = bus;
    this.#member = member;
    this.#lease = new Lease(claim, driver.leaseMs);
    this.#listeners = { frame: member.frame, wake: member.wake, changed: member.changed };
    this.#connection = new Connection(driver, {
      listeners: this.#listeners,
      rejoin: (store) => this.#rejoin(store),
      rejoined: (store) => {
        if (store.mailboxes) member.wake();
        member.changed();
      },
      warn: (error) => this.report(error),
      lost: (error) => {
        const news = this.#phase === 'joined';
        this.#end(error);
        if (news) member.lost(error);
      },
    });
  }

  get tenancy(): Tenancy {
    return this.#lease.tenancy;
  }

  get inDoubt(): boolean {
    return this.#lease.inDoubt;
  }

  /** Takes the address. Gives the store, and the bookmark if there was mail to take over. */
  async join(): Promise<{ store: Store; bookmark: string | undefined }> {
    const session = new Session(this.#driver);
    const patiently = <T>(work: Promise<T>) => session.within(patienceOf(this.#driver), work);
    try {
      const store = await session.open(this.#listeners);
      const exists = await patiently(busExists(this.#driver, store, this.#bus));
      if (!exists) throw noSuchBus(this.#driver.label, this.#bus);
      await patiently(this.#lease.openBeacon(store));
      const outcome = await this.#contend(() => patiently(this.#lease.take(store)));
      const bookmark = await patiently(this.#startReceiving(store, outcome));
      this.#phase = 'joined';
      this.#connection.adopt(session, store);
      this.#keepRenewing();
      return { store, bookmark };
    } catch (error) {
      session.end(error);
      throw failureOf(this.#driver, 'Joining the bus', error);
    }
  }

  run<T>(work: (store: Store) => Promise<T>): Promise<T> {
    return this.#connection.run(work);
  }

  /** Resolves once the address is known to be still this link's. */
  async confirm(): Promise<void> {
    // One renewal may not do: its answer can have lain unread for longer than the lease.
    while (this.inDoubt) await this.#renew();
  }

  /** The entries as they are now, once the dead among them have been dealt with. */
  async survey(store: Store, selection: Selection): Promise<Entry[]> {
    const entries = await store.entries(selection);
    const holdsOff = this.inDoubt || performance.now() < this.#noVerdictsUntil;
    const reviewed: Entry[] = [];
    for (const entry of entries) {
      const own = entry.holder === this.tenancy.holder;
      const spared = own || (holdsOff && livenessOf(store, entry) !== 'lapsed');
      const present = spared
        ? entry
        : await this.unlessFull(review(store, entry), async () => entry);
      if (present) reviewed.push(present);
    }
    return reviewed;
  }

  /** Does `instead` if the store is too full for a write, so that it can still be drained. */
  async unlessFull<T>(write: Promise<T>, instead: () => Promise<T>): Promise<T> {
    try {
      return await write;
    } catch (error) {
      if (!this.#driver.isFull?.(error)) throw error;
      if (performance.now() > this.#warnedOfFullAt + FULL_WARNING_EVERY_MS) {
        this.#warnedOfFullAt = performance.now();
        this.report(failure(this.#driver, 'Reading on, but cannot write to', error));
      }
      return instead();
    }
  }

  /** Warns of a failure that no caller is waiting to hear of. */
  report(error: Error): void {
    if (this.#phase === 'joined') this.#member.warn(error);
  }

  /** Ends in bounded time. If the server cannot be told, the lease runs out as after a crash. */
  async leave(keepFor: number): Promise<void> {
    if (this.#phase !== 'joined') return;
    this.#phase = 'leaving';
    clearInterval(this.#renewals);
    const silence = new Error(`no answer in ${CLOSE_TIMEOUT_MS} ms`);
    const timer = countdown(CLOSE_TIMEOUT_MS, () =>
      this.#end(failure(this.#driver, 'Cannot sign off from', silence)),
    );
    try {
      await this.run((store) => this.#lease.release(store, keepFor));
    } catch (error) {
      this.#member.warn(error as Error);
    }
    clearInterval(timer);
    this.#end(new IpcmError('ERR_IPCM_CLOSED', 'The link is closed.'));
  }

  async #contend(attempt: () => Promise<Outcome>): Promise<Outcome> {
    const { leaseMs } = this.#driver;
    const giveUpAt = performance.now() + (leaseMs === Infinity ? 0 : DEATH_NOTICE_MS);
    for (let tries = 1; ; tries++) {
      const late = performance.now() >= giveUpAt;
      const outcome = await attempt();
      if (outcome === 'new' || outcome === 'inherited') return outcome;
      if (outcome === 'taken' && late) throw nameTaken(this.tenancy.address);
      await sleep(backoff(tries, DEATH_NOTICE_MS / 4));
    }
  }

  async #startReceiving(store: Store, outcome: Outcome): Promise<string | undefined> {
    const { address } = this.tenancy;
    await store.receive?.(address);
    await store.announce?.(address);
    return outcome === 'inherited' ? store.mailboxes?.bookmark(address) : undefined;
  }

  #renew(): Promise<void> {
    if (this.inDoubt) this.#holdOffVerdicts();
    return (this.#renewal ??= this.run(async (store) => {
      const held = await this.unlessFull(this.#lease.renew(store), () => {
        // The others cannot renew either.
        this.#holdOffVerdicts();
        return this.#lease.check(store);
      });
      if (held || this.#phase !== 'joined') return;
      this.#connection.restart(store, new Error('the lease has run out'));
    }).finally(() => (this.#renewal = undefined)));
  }

  #keepRenewing(): void {
    const { renewEveryMs } = timingOf(this.#driver.leaseMs);
    if (renewEveryMs === Infinity) return;
    this.#renewals = setInterval(() => {
      if (!this.#renewal) this.#renew().catch((error: Error) => this.report(error));
    }, renewEveryMs).unref();
  }

  async #rejoin(store: Store): Promise<void> {
    const { label, leaseMs } = this.#driver;
    const restarted = this.#lease.predates(store);
    // First, so that the next connection can evict this one wherever it gets stuck.
    await this.#lease.openBeacon(store);
    if (!(await busExists(this.#driver, store, this.#bus))) {
      if (!restarted) throw noSuchBus(label, this.#bus);
      await store.create(FORMAT);
    }
    if (restarted) this.#store = 'suspect';
    const found = await this.#lease.resume(store);
    if (found !== 'untouched') this.#store = 'suspect';
    const { address } = this.tenancy;
    await store.receive?.(address);
    if (found === 'suspended' || found === 'removed') {
      await store.announce?.(address);
      const news = restarted
        ? `${label} no longer held the address ${address} after its restart.`
        : `The address ${address} was given up for dead, after a silence of ${leaseMs} ms or a broken connection.`;
      if (this.#phase === 'joined')
        this.#member.revived(`${news} It is back, but may have missed messages.`);
    }
    if (this.#store === 'suspect') await this.#member.reconcile(store);
    this.#store = 'trusted';
    // A server that has lost its data has lost the others too. They get time to sign in again.
    if (restarted && found === 'removed') await sleep(timingOf(leaseMs).graceMs);
    this.#holdOffVerdicts();
  }

  #holdOffVerdicts(): void {
    const { leaseMs } = this.#driver;
    if (leaseMs !== Infinity) this.#noVerdictsUntil = performance.now() + leaseMs;
  }

  #end(error: Error): void {
    this.#phase = 'gone';
    clearInterval(this.#renewals);
    this.#connection.end(error);
  }
}
