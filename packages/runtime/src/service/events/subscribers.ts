import type { Endpoint } from '../../bus/endpoint.ts';
import type { Contact } from '../../bus/names/peer-record.ts';
import { errorOf, failureOf, type Refusal } from '../../bus/refusal.ts';
import {
  eventOriginOf,
  type InheritedSubscriber,
  type NoticeOf,
  type SubscriberRecord,
} from '../../bus/wire/entries.ts';
import { Requests } from '../../calls/requests.ts';
import { byteSize, type Payload } from '../../codec/codec.ts';
import type { ExitReason } from '../../platform/exit.ts';
import { checkValue, is } from '../../platform/options.ts';
import { printable } from '../../platform/report.ts';
import { EarlyEvents } from './early-events.ts';
import { Subscriber } from './subscriber.ts';

const TOO_LATE: Refusal = {
  code: 'ERR_IPCM_MAILBOX_FULL',
  why: 'it has reached a new instance so late that the first events of that are gone',
};
const FORGOTTEN: Refusal = {
  code: 'ERR_IPCM_PEER_GONE',
  why: 'this subscriber was taken for dead for a while, and may have missed events',
};

const NEEDS_KEY: Refusal = {
  code: 'ERR_IPCM_BAD_OPTION',
  why: 'it is an entity, whose events belong to its keys. Write get(key).subscribe()',
};

const idOf = ({ instance }: Contact, id: number): string => `${instance}-${id}`;

/** Who listens to the events of one instance. Nothing here passes through its mailbox. */
export class Subscribers {
  readonly #endpoint: Endpoint;
  readonly #early: EarlyEvents;
  readonly #byId = new Map<string, Subscriber>();
  readonly #byEvent = new Map<string, Map<string | undefined, Set<Subscriber>>>();
  #isClosed = false;

  /** `joinsOthers` is whether the service may have had subscribers before this instance began. */
  constructor(endpoint: Endpoint, joinsOthers: boolean) {
    this.#endpoint = endpoint;
    this.#early = new EarlyEvents(joinsOthers);
    endpoint.receiver.handle({
      subscribe: ({ id, event, key, since }, { instance, at }) =>
        this.#subscribe({ instance, at, id, event, key }, since),
      read: (notice, sender) => this.#byId.get(idOf(sender, notice.id))?.acknowledge(notice),
      unsubscribe: ({ id }, sender) => this.#byId.get(idOf(sender, id))?.end(),
    });
  }

  /** An event with a key reaches only the subscribers with that key. One without reaches them all. */
  emit(name: string, value: unknown, key?: string): void {
    const payload = this.#encode(name, value);
    if (this.#isClosed) return;
    this.#early.add(name, key, payload);
    const byKey = this.#byEvent.get(name);
    if (!byKey) return;
    const bytes = byteSize(payload);
    for (const subscribers of key === undefined ? byKey.values() : [byKey.get(key) ?? []])
      for (const subscriber of subscribers) subscriber.send(payload, bytes);
  }

  /** Takes over the subscribers of the instance before, which may not find this one while it lives. */
  inherit(records: readonly InheritedSubscriber[]): void {
    for (const record of records) this.#subscribe(record, 'start');
  }

  forSuccessor(): InheritedSubscriber[] {
    const { instance, at, service } = this.#endpoint.peer;
    const emitter = eventOriginOf(service!);
    return [...this.#byId.values()].map(({ record, sent }) => ({
      ...record,
      after: { instance, at, emitter, sent },
    }));
  }

  /** The instance has begun to serve, so its subscribers can find it. */
  serve(): void {
    this.#early.forgetLater();
  }

  /** Tells each subscriber that it has had the last event of this instance. */
  close(reason: ExitReason): void {
    this.#isClosed = true;
    this.#early.forget();
    for (const subscriber of this.#byId.values()) {
      const { record, sent } = subscriber;
      this.#endpoint.outboxes.notify(record, { type: 'unsubscribed', id: record.id, sent, reason });
      subscriber.end();
    }
  }

  #encode(name: string, value: unknown): Payload {
    checkValue("An event's name", name, is.text);
    try {
      return this.#endpoint.bus.codec.encodePayload(
        value,
        'event',
        Requests.of(this.#endpoint).exportHandles,
      );
    } catch (error) {
      throw errorOf(`Emitting '${printable(name)}'`, failureOf(error));
    }
  }

  #subscribe(
    { after, ...record }: InheritedSubscriber,
    since: NoticeOf<'subscribe'>['since'],
  ): void {
    if (this.#isClosed) return;
    const { outboxes, peer } = this.#endpoint;
    const { id, event } = record;
    const known = this.#byId.get(idOf(record, id));
    const subscriber = known ?? this.#add(record);
    if (peer.service!.entity && record.key === undefined) return subscriber.refuse(NEEDS_KEY);
    const emitter = eventOriginOf(peer.service!);
    outboxes.notify(record, { type: 'subscribed', id, sent: subscriber.sent, emitter, after });
    if (known || since === 'now') return;
    if (since === 'before') return subscriber.refuse(FORGOTTEN);
    const missed = this.#early.all;
    if (!missed) return subscriber.refuse(TOO_LATE);
    for (const { name, key = record.key, payload } of missed)
      if (name === event && key === record.key) subscriber.send(payload, byteSize(payload));
  }

  #add(record: SubscriberRecord): Subscriber {
    const { id, event, key } = record;
    const byKey = this.#byEvent.get(event) ?? new Map<string | undefined, Set<Subscriber>>();
    const sameKey = byKey.get(key) ?? new Set();
    const subscriber: Subscriber = new Subscriber(this.#endpoint, record, () => {
      this.#byId.delete(idOf(record, id));
      if (sameKey.delete(subscriber) && sameKey.size === 0) byKey.delete(key);
      if (byKey.size === 0) this.#byEvent.delete(event);
      this.#tellOwner(record, false);
    });
    this.#byId.set(idOf(record, id), subscriber);
    this.#byEvent.set(event, byKey.set(key, sameKey.add(subscriber)));
    this.#tellOwner(record, true);
    return subscriber;
  }

  // The owner hands the list to the instance that it starts after this one.
  #tellOwner(record: SubscriberRecord, present: boolean): void {
    const { outboxes, peer } = this.#endpoint;
    if (!this.#isClosed)
      outboxes.notify(peer.service!.owner, { type: 'subscriber', record, present });
  }
}
