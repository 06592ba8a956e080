import {
  type Claim,
  type Inbox,
  type Link,
  type Mail,
  noSuchPeer,
  type PeerEntry,
} from '@ipcm/protocol-base';
import type { MemoryBus, Slot } from './bus.ts';

export class MemoryLink implements Link {
  readonly bookmark: string | undefined;
  readonly #bus: MemoryBus;
  readonly #address: string;
  /** Absent once closed, when the slot may have another holder. */
  #slot: Slot | undefined;
  #nextToTake: number;

  constructor(bus: MemoryBus, claim: Claim, inbox: Inbox) {
    const slot = bus.claim(claim, inbox);
    this.bookmark = slot.bookmark;
    this.#bus = bus;
    this.#address = claim.address;
    this.#slot = slot;
    this.#nextToTake = slot.frames.keys().next().value ?? slot.nextSerial;
    if (slot.frames.size > 0) inbox.wake();
  }

  send(address: string, frame: Uint8Array): void {
    const slot = this.#bus.slots.get(address);
    if (!slot) throw noSuchPeer(address);
    slot.frames.set(slot.nextSerial++, Buffer.from(frame));
    slot.inbox?.wake();
  }

  async take(limit: number): Promise<Mail[]> {
    const slot = this.#slot;
    const mail: Mail[] = [];
    while (slot && mail.length < limit && this.#nextToTake < slot.nextSerial) {
      const receipt = this.#nextToTake++;
      const frame = slot.frames.get(receipt);
      if (frame) mail.push({ frame, receipt });
    }
    return mail;
  }

  async ack(receipts: unknown[], bookmark: string): Promise<void> {
    if (!this.#slot) return;
    for (const receipt of receipts) this.#slot.frames.delete(receipt as number);
    this.#slot.bookmark = bookmark;
  }

  async peers(prefix: string): Promise<PeerEntry[]> {
    return [...this.#bus.slots]
      .filter(([address]) => address.startsWith(prefix))
      .map(([address, { record, inbox }]) => ({ address, record, active: inbox !== undefined }));
  }

  async setNote(key: string, text: string | undefined): Promise<void> {
    if (text === undefined) this.#bus.notes.delete(key);
    else this.#bus.notes.set(key, text);
  }

  async notes(prefix: string): Promise<Map<string, string>> {
    return new Map([...this.#bus.notes].filter(([key]) => key.startsWith(prefix)));
  }

  async close(keepFor: number): Promise<void> {
    if (!this.#slot) return;
    this.#slot = undefined;
    this.#bus.release(this.#address, keepFor);
  }
}
