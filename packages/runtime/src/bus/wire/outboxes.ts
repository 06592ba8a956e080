import { hasCode } from '@ipcm/protocol-base';
import { real } from '../../platform/clock.ts';
import { SweptMap } from '../../platform/swept-map.ts';
import type { Contact } from '../names/peer-record.ts';
import { NO_FIELDS, NOTICE, type Notice } from './entries.ts';
import { type Origin, Outbox } from './outbox.ts';

const INSIST_EVERY_MS = 250;

/** All that leaves one endpoint: an outbox for each address. */
export class Outboxes {
  readonly #all: SweptMap<Outbox>;
  #closed = false;

  constructor(origin: Origin) {
    this.#all = new SweptMap(
      (address) => new Outbox(origin, address),
      (outbox) => outbox.unsent === 0,
    );
  }

  to(address: string): Outbox {
    return this.#all.get(address);
  }

  notify(to: Contact, notice: Notice): void {
    if (!this.#closed) this.to(to.at).add(to.instance, NOTICE, JSON.stringify(notice), NO_FIELDS);
  }

  /** For a notice without which the other side would wait for ever. A full store takes it later. */
  insist(to: Contact, notice: Notice): void {
    const written = (error?: unknown): unknown =>
      error &&
      !hasCode(error, 'ERR_IPCM_NO_SUCH_PEER') &&
      real.setTimeout(() => this.insist(to, notice), INSIST_EVERY_MS).unref();
    if (!this.#closed)
      this.to(to.at).add(to.instance, NOTICE, JSON.stringify(notice), NO_FIELDS, { written });
  }

  /** Writes now what would have waited for the end of the tick. */
  flush(): void {
    for (const outbox of this.#all.values()) outbox.flush();
  }

  async emptied(): Promise<void> {
    await Promise.all([...this.#all.values()].map((outbox) => outbox.emptied()));
  }

  /** Takes no more notices. */
  close(): void {
    this.#closed = true;
  }
}
