import type { Endpoint } from '../../bus/endpoint.ts';
import { failureOf, type Refusal } from '../../bus/refusal.ts';
import { ITEM, type NoticeOf, type SubscriberRecord } from '../../bus/wire/entries.ts';
import type { WriteListener } from '../../bus/wire/outbox.ts';
import type { Payload } from '../../codec/codec.ts';

/** How far a subscriber may fall behind one instance. One burst from a plain loop has to fit. */
export const MAX_BEHIND = { count: 250_000, bytes: 64 * 2 ** 20 };
const ACKNOWLEDGE_EVERY = { count: 1024, bytes: 256 * 1024 };

const TOO_SLOW: Refusal = {
  code: 'ERR_IPCM_MAILBOX_FULL',
  why: `it has fallen ${MAX_BEHIND.count} events or ${MAX_BEHIND.bytes / 2 ** 20} MiB behind, which is the limit. Read faster, or subscribe again and fetch what was missed`,
};

/** One subscription, as the service sees it. Events are numbered, so that none is lost unnoticed. */
export class Subscriber implements WriteListener {
  readonly record: SubscriberRecord;
  readonly #endpoint: Endpoint;
  readonly #onEnd: () => void;
  readonly #unwatch: () => void;
  readonly #sent = { count: 0, bytes: 0 };
  #asked = { count: 0, bytes: 0 };
  #read = { count: 0, bytes: 0 };
  #hasEnded = false;

  constructor(endpoint: Endpoint, record: SubscriberRecord, onEnd: () => void) {
    this.record = record;
    this.#endpoint = endpoint;
    this.#onEnd = onEnd;
    this.#unwatch = endpoint.roster.watch(record, { gone: () => this.end() });
  }

  get sent(): number {
    return this.#sent.count;
  }

  send(payload: Payload, bytes: number): void {
    if (this.#hasEnded) return;
    const sent = this.#sent;
    if (
      sent.count - this.#read.count >= MAX_BEHIND.count ||
      sent.bytes - this.#read.bytes >= MAX_BEHIND.bytes
    )
      return this.refuse(TOO_SLOW);
    const { instance, at, id } = this.record;
    sent.bytes += bytes;
    const fields = [id, ++sent.count];
    if (
      sent.count - this.#asked.count >= ACKNOWLEDGE_EVERY.count ||
      sent.bytes - this.#asked.bytes >= ACKNOWLEDGE_EVERY.bytes
    ) {
      this.#asked = { ...sent };
      fields.push(sent.bytes);
    }
    this.#endpoint.outboxes.to(at).add(instance, ITEM, payload, fields, this);
  }

  acknowledge({ count, bytes }: NoticeOf<'read'>): void {
    this.#read = { count, bytes };
  }

  written(error?: unknown): void {
    if (error) this.refuse(failureOf(error));
  }

  /** Ends the subscription with an error. */
  refuse({ code, why }: Refusal): void {
    if (this.#hasEnded) return;
    this.end();
    const { record, sent } = this;
    const refusal = { code, why };
    this.#endpoint.outboxes.insist(record, { type: 'unsubscribed', id: record.id, sent, refusal });
  }

  end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#unwatch();
    this.#onEnd();
  }
}
