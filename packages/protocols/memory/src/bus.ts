import { type Claim, type Inbox, nameTaken } from '@ipcm/protocol-base';

// A longer timer would fire at once.
const MAX_TIMER_MS = 2 ** 31 - 1;

/** An address and its mail, which pass from holder to holder through a suspension. */
export interface Slot {
  record: string;
  /** Absent while suspended. */
  inbox?: Inbox;
  expiry?: NodeJS.Timeout;
  bookmark?: string;
  /** The unacknowledged frames, by their serial numbers. */
  readonly frames: Map<number, Uint8Array>;
  nextSerial: number;
}

/** The addresses and notes of one bus. */
export class MemoryBus {
  readonly slots = new Map<string, Slot>();
  readonly notes = new Map<string, string>();

  claim({ address, record }: Claim, inbox: Inbox): Slot {
    const slot: Slot = this.slots.get(address) ?? { record, frames: new Map(), nextSerial: 0 };
    if (slot.inbox) throw nameTaken(address);
    clearTimeout(slot.expiry);
    this.slots.set(address, Object.assign(slot, { record, inbox, expiry: undefined }));
    this.#announce(address);
    return slot;
  }

  /** Removes an address, at once or after keeping it suspended for a time. */
  release(address: string, keepFor: number): void {
    const slot = this.slots.get(address);
    if (!slot) return;
    slot.inbox = undefined;
    if (keepFor <= 0) this.slots.delete(address);
    else if (keepFor < Infinity) {
      const wait = Math.min(keepFor, MAX_TIMER_MS);
      slot.expiry = setTimeout(() => this.release(address, keepFor - wait), wait).unref();
    }
    this.#announce(address);
  }

  clear(): void {
    for (const slot of this.slots.values()) clearTimeout(slot.expiry);
    this.slots.clear();
    this.notes.clear();
  }

  #announce(address: string): void {
    for (const [other, { inbox }] of this.slots)
      if (other !== address) inbox?.peersChanged(address);
  }
}
