import type { Entry, Selection } from './store.ts';

const MAX_TIMER_MS = 2 ** 31 - 1;

export interface PeerWatcherOwner {
  /** `Infinity` for a store that signals every change. */
  readonly everyMs: number;
  read(selection: Selection): Promise<Entry[]>;
  changed(address: string): void;
  failed(error: Error): void;
}

const fingerprintOf = (entry: Entry): string => `${entry.holder} ${entry.state === 'suspended'}`;

/** Reads the entries that a link cares about, again and again, and reports how they change. */
export class PeerWatcher {
  readonly #owner: PeerWatcherOwner;
  /** What was last seen of each watched address. */
  readonly #seen = new Map<string, string>();
  /** Addresses whose first look is still to come. */
  readonly #requested = new Set<string>();
  #scope: 'some' | 'all' = 'some';
  #phase: 'idle' | 'looking' | 'looking-again' | 'stopped' = 'idle';
  #timer: NodeJS.Timeout | undefined;

  constructor(owner: PeerWatcherOwner) {
    this.#owner = owner;
  }

  watch(address?: string): void {
    if (address === undefined) this.#scope = 'all';
    else this.#requested.add(address);
    this.look();
  }

  /** Takes in entries that the runtime has read for itself, so that it hears when they go. */
  notice(entries: readonly Entry[]): void {
    if (this.#scope !== 'all') return;
    for (const entry of entries) {
      if (this.#seen.get(entry.address) === fingerprintOf(entry)) continue;
      this.#seen.set(entry.address, 'changed');
      this.look();
    }
  }

  /** Looks now, unless the hint is about an address that nobody here watches. */
  look(hint?: string): void {
    const watching = hint ? this.#seen.has(hint) : this.#seen.size > 0;
    // A look that is under way may be the first at this address, and have just missed the change.
    if (this.#phase === 'looking') this.#phase = 'looking-again';
    if (this.#phase !== 'idle') return;
    if (watching || this.#scope === 'all' || this.#requested.size > 0) void this.#lookNow();
  }

  stop(): void {
    this.#phase = 'stopped';
    clearTimeout(this.#timer);
  }

  async #lookNow(): Promise<void> {
    clearTimeout(this.#timer);
    this.#phase = 'looking';
    const requested = [...this.#requested];
    this.#requested.clear();
    const addresses = [...new Set([...this.#seen.keys(), ...requested])];
    let nextMs = this.#owner.everyMs;
    try {
      const entries = await this.#owner.read(
        this.#scope === 'all' ? { prefix: '' } : { addresses },
      );
      for (const { msLeft } of entries) if (msLeft > 0) nextMs = Math.min(nextMs, msLeft + 1);
      this.#compare(addresses, entries);
    } catch (error) {
      for (const address of requested) this.#requested.add(address);
      this.#owner.failed(error as Error);
    }
    this.#plan(nextMs);
  }

  #compare(addresses: readonly string[], entries: readonly Entry[]): void {
    const gone = new Set(addresses);
    for (const entry of entries) {
      const { address } = entry;
      const ended = entry.state === 'suspended' && this.#scope === 'some';
      if (ended) continue;
      gone.delete(address);
      if (this.#seen.get(address) === fingerprintOf(entry)) continue;
      // The first look counts as a change: the holder may be newer than the one the runtime knows.
      this.#seen.set(address, fingerprintOf(entry));
      this.#owner.changed(address);
    }
    for (const address of gone) {
      this.#seen.delete(address);
      this.#owner.changed(address);
    }
  }

  #plan(nextMs: number): void {
    if (this.#phase === 'stopped') return;
    const again = this.#phase === 'looking-again';
    this.#phase = 'idle';
    if (again) this.look();
    else this.#timer = setTimeout(() => this.look(), Math.min(nextMs, MAX_TIMER_MS)).unref();
  }
}
