import { randomBytes } from 'node:crypto';
import type { Claim } from '../contract.ts';
import { IpcmError } from '../errors.ts';
import { lookUp, review, livenessOf, type Terms, termsOf, vacate } from './liveness.ts';
import type { Entry, Store, Tenancy } from './store.ts';
import { timingOf } from './timing.ts';

/** How one try at an address went. After `undecided`, another try may go differently. */
export type Outcome = 'new' | 'inherited' | 'taken' | 'undecided';

/**
 * What a holder finds on a new connection: its entry as it had left it, or written since, or
 * suspended, or no entry of its own.
 */
export type Finding = 'untouched' | 'touched' | 'suspended' | 'removed';

/** One holder's hold on one address. */
export class Lease {
  readonly #claim: Claim;
  readonly #leaseMs: number;
  #tenancy!: Tenancy;
  #revision: string | undefined;
  #epoch: string | undefined;
  #since = 0;
  #confirmedAt = -Infinity;

  constructor(claim: Claim, leaseMs: number) {
    this.#claim = claim;
    this.#leaseMs = leaseMs;
  }

  get tenancy(): Tenancy {
    return this.#tenancy;
  }

  /** Whether so long has passed since the last renewal that the address may be another's. */
  get inDoubt(): boolean {
    return performance.now() - this.#confirmedAt > this.#leaseMs;
  }

  /** Whether the server has restarted since the last renewal. */
  predates(store: Store): boolean {
    return this.#epoch !== store.epoch;
  }

  /** Lights a beacon on a new connection. Each gets its own, as the last may linger on the server. */
  async openBeacon(store: Store): Promise<void> {
    // A session that waits for a lock or a standby does not notice that its client has gone.
    if (this.#epoch !== undefined) await store.evict?.(this.#tenancy.beacon);
    // A positive 64-bit integer, which is what PostgreSQL names its locks by.
    const beacon = String(randomBytes(8).readBigUInt64BE() >> 1n);
    this.#tenancy = this.#tenancyOn(store, beacon);
    await store.light(beacon);
  }

  async take(store: Store): Promise<Outcome> {
    this.#since = Math.round((await store.now?.()) ?? Date.now());
    this.#tenancy = this.#tenancyOn(store, this.#tenancy.beacon);
    const entry = await lookUp(store, this.#claim.address);
    if (!entry) return (await this.#write(store, undefined)) ? 'new' : 'undecided';
    const liveness = livenessOf(store, entry);
    if (liveness === 'alive') return 'taken';
    if (liveness === 'unheard' || liveness === 'awaited') {
      await review(store, entry);
      return 'undecided';
    }
    if (liveness === 'suspended' || (liveness !== 'lapsed' && termsOf(entry).keep)) {
      return (await this.#write(store, entry.revision)) ? 'inherited' : 'undecided';
    }
    await store.remove(entry.address, entry.revision);
    return this.take(store);
  }

  /** False if someone else has changed the entry. */
  renew(store: Store): Promise<boolean> {
    return this.#write(store, this.#revision);
  }

  /**
   * Stands in for a renewal on a store that is too full for one, and so for a rival's claim too. It
   * holds only until the next renewal is due. False if someone else has changed the entry.
   */
  async check(store: Store): Promise<boolean> {
    const askedAt = performance.now();
    if ((await lookUp(store, this.#claim.address))?.revision !== this.#revision) return false;
    const asIfAt = askedAt - this.#leaseMs + timingOf(this.#leaseMs).renewEveryMs;
    this.#confirmedAt = Math.max(this.#confirmedAt, asIfAt);
    return true;
  }

  /** Takes the address up again on a new connection, or throws if it has passed to another. */
  async resume(store: Store): Promise<Finding> {
    const { address, holder } = this.#claim;
    for (;;) {
      const entry = await lookUp(store, address);
      if (this.#hasPassedOn(store, entry)) {
        throw new IpcmError(
          'ERR_IPCM_NAME_TAKEN',
          `The address ${address} has passed to another holder while this one was out of touch. ` +
            `If it was only busy, raise the option leaseMs above ${this.#leaseMs}.`,
        );
      }
      const untouched = entry?.revision === this.#revision;
      if (!(await this.#write(store, entry?.revision))) continue;
      if (entry?.holder !== holder) return 'removed';
      if (entry.state === 'suspended') return 'suspended';
      return untouched ? 'untouched' : 'touched';
    }
  }

  async release(store: Store, keepFor: number): Promise<void> {
    for (;;) {
      const entry = await lookUp(store, this.#claim.address);
      if (entry?.holder !== this.#claim.holder || (await vacate(store, entry, keepFor))) return;
    }
  }

  #hasPassedOn(store: Store, entry: Entry | undefined): boolean {
    // Short of a server that has lost its data, only a later holder removes a kept address.
    if (!entry) return this.#claim.keep && !this.predates(store) && !store.hidesRestarts;
    if (entry.holder === this.#claim.holder) return false;
    // A restored snapshot or a lagging replica brings back the entry of an earlier holder.
    const { since = 0 } = termsOf(entry);
    return since > this.#since || livenessOf(store, entry) === 'alive';
  }

  #tenancyOn({ epoch }: Store, beacon: string): Tenancy {
    const { address, holder, record, keep } = this.#claim;
    const leaseMs = this.#leaseMs === Infinity ? null : this.#leaseMs;
    const terms: Terms = { record, keep, leaseMs, epoch, since: this.#since };
    return { address, holder, state: 'held', beacon, terms: JSON.stringify(terms) };
  }

  async #write(store: Store, expected: string | undefined): Promise<boolean> {
    const tenancy = this.#tenancy;
    const askedAt = performance.now();
    const revision = await store.write(tenancy, timingOf(this.#leaseMs).storeForMs, expected);
    // An answer that comes late, from a connection that has been replaced, says nothing of now.
    if (revision === undefined || tenancy !== this.#tenancy) return false;
    this.#revision = revision;
    this.#epoch = store.epoch;
    this.#confirmedAt = askedAt;
    return true;
  }
}
