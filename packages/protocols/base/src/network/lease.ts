import { randomBytes } from 'node:crypto';
import type { Claim } from '../contract.ts';
import { IpcmError } from '../errors.ts';
import { lookUp, review, standingOf, type Terms, termsOf, vacate } from './standing.ts';
import type { Store, Tenancy } from './store.ts';
import { timingOf } from './timing.ts';

/** How one try at an address went. After `undecided`, another try may go differently. */
export type Outcome = 'new' | 'inherited' | 'taken' | 'undecided';

/** One holder's hold on one address. */
export class Lease {
  readonly #claim: Claim;
  readonly #leaseMs: number;
  #tenancy!: Tenancy;
  #revision: string | undefined;
  #epoch: string | undefined;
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
  async attend(store: Store): Promise<void> {
    const { address, holder, record, keep } = this.#claim;
    // A positive 64-bit integer, which is what PostgreSQL names its locks by.
    const beacon = String(randomBytes(8).readBigUInt64BE() >> 1n);
    const leaseMs = this.#leaseMs === Infinity ? null : this.#leaseMs;
    const terms = JSON.stringify({ record, keep, leaseMs, epoch: store.epoch } satisfies Terms);
    this.#tenancy = { address, holder, state: 'held', beacon, terms };
    await store.light(beacon);
  }

  async take(store: Store): Promise<Outcome> {
    const entry = await lookUp(store, this.#claim.address);
    if (!entry) return (await this.#write(store, undefined)) ? 'new' : 'undecided';
    const standing = standingOf(store, entry);
    if (standing === 'alive') return 'taken';
    if (standing === 'unheard' || standing === 'awaited') {
      await review(store, entry);
      return 'undecided';
    }
    if (standing === 'suspended' || (standing !== 'lapsed' && termsOf(entry).keep)) {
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
   * Takes the address up again on a new connection, or throws if it has passed to another. Says
   * whether the entry was as this holder had left it, or had been suspended or removed.
   */
  async resume(store: Store): Promise<'intact' | 'suspended' | 'removed'> {
    const { address, holder, keep } = this.#claim;
    for (;;) {
      const entry = await lookUp(store, address);
      // Short of a server that has lost its data, only a later holder removes a kept address.
      if (entry ? entry.holder !== holder : keep && !this.predates(store)) {
        throw new IpcmError(
          'ERR_IPCM_NAME_TAKEN',
          `The address ${address} has passed to another holder while this one was out of touch. ` +
            `If it was only busy, raise the option leaseMs above ${this.#leaseMs}.`,
        );
      }
      if (!(await this.#write(store, entry?.revision))) continue;
      if (!entry) return 'removed';
      return entry.state === 'suspended' ? 'suspended' : 'intact';
    }
  }

  async release(store: Store, keepFor: number): Promise<void> {
    for (;;) {
      const entry = await lookUp(store, this.#claim.address);
      if (entry?.holder !== this.#claim.holder || (await vacate(store, entry, keepFor))) return;
    }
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
