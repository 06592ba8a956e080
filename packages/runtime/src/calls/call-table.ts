const SLOTS = 4096;

/**
 * Open calls by their rising numbers. A Map that is filled and emptied this fast leaves a chain of old
 * tables, which keeps every settled call alive until a full collection, and so halves the call rate.
 */
export class CallTable<Call extends { readonly id: number }> {
  readonly #slots = new Array<Call | undefined>(SLOTS).fill(undefined);
  /** Those that were still open when their slot came round again. */
  readonly #slow = new Map<number, Call>();
  size = 0;

  add(call: Call): void {
    const earlier = this.#slots[call.id & (SLOTS - 1)];
    if (earlier) this.#slow.set(earlier.id, earlier);
    this.#slots[call.id & (SLOTS - 1)] = call;
    this.size++;
  }

  get(id: number): Call | undefined {
    const call = this.#slots[id & (SLOTS - 1)];
    return call?.id === id ? call : this.#slow.get(id);
  }

  delete(call: Call): void {
    if (this.#slots[call.id & (SLOTS - 1)] === call) this.#slots[call.id & (SLOTS - 1)] = undefined;
    else if (!this.#slow.delete(call.id)) return;
    this.size--;
  }

  /** Oldest first. */
  values(): Call[] {
    if (this.size === 0) return [];
    return [...this.#slow.values(), ...this.#slots.filter((call) => call !== undefined)].sort(
      (a, b) => a.id - b.id,
    );
  }
}
