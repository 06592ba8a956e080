import type { Link } from '@ipcm/protocol-base';
import { checkDepth } from '../codec/limits.ts';
import { settlesWithin } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { hostId, uniqueId } from '../platform/identity.ts';
import { holding } from '../platform/keep-alive.ts';
import { summaryOf, warn } from '../platform/report.ts';
import { SweptMap } from '../platform/swept-map.ts';
import { Connection, nameIsTaken } from './connection.ts';
import {
  type Answer,
  type Entry,
  isWork,
  NOTICE,
  type Notice,
  type NoticeOf,
  outlivesReceiver,
  type Work,
} from './wire/entries.ts';
import { type Batch, headerStart, type Sender, unpack } from './wire/frames.ts';
import { addressOf, privateAddressOf } from './names/addresses.ts';
import { type Origin, Outbox } from './wire/outbox.ts';
import { MailReader, type Pacing, type StoredMessage } from './stored/mail-reader.ts';
import {
  type Contact,
  type KnownPeer,
  type PeerRecord,
  RECORD_VERSION,
} from './names/peer-record.ts';
import { CLOSED, errorOf, failureOf, type Refusal } from './refusal.ts';
import { Roster } from './names/roster.ts';
import { Route } from './sessions/route.ts';
import type { Session } from './sessions/session.ts';
import type { BusContext } from './bus-context.ts';
import { MessageCounts } from './statistics.ts';

const FLUSH_LIMIT_MS = 5000;

export type Identity = Pick<PeerRecord, 'name' | 'hidden' | 'kept' | 'keeper' | 'service'> & {
  slot?: number;
  instance?: string;
};

/**
 * One peer's end of the bus: what a client, a service and a thread's handles each stand on.
 *
 * It usually has one link, under its name. It has a private one beside that when the name's mail is
 * read at its own pace, which must not hold up replies, or when the name is claimed only later.
 */
export class Endpoint {
  readonly bus: BusContext;
  readonly name: string;
  readonly contact: Sender;
  readonly roster: Roster;
  readonly counts = new MessageCounts();
  readonly sessions = new Map<number, Session>();
  readonly routes = new Set<Route>();
  /** The link that sends, and the link that holds the name. */
  readonly own: Connection;
  front: Connection | undefined;
  /** Set once this endpoint can do nothing more. */
  refusal: Refusal | undefined;
  onWork: (entry: Work, sender: Sender, ticket?: StoredMessage) => void = () => {};
  onAnswer: (entry: Answer) => void = () => {};
  onSessionEnd: (session: Session, refusal: Refusal) => void = () => {};
  onRevived: () => void = () => {};
  /** Called once, when the endpoint closes or its link is lost. */
  readonly onEnd = new Set<(refusal: Refusal) => void>();
  #record: PeerRecord;
  readonly #origin: Origin;
  readonly #outboxes = new SweptMap<Outbox>(
    (address) => new Outbox(this.#origin, address),
    (outbox) => outbox.unsent === 0,
  );
  readonly #sharedRoutes = new SweptMap<Route>(
    (name) => this.newRoute(name),
    (route) => route.closeIfIdle(),
  );
  readonly #noticeHandlers = new Map<string, (notice: never, sender: Sender) => void>();
  readonly #joined = deferred();
  readonly #onLost = (error: unknown): void => this.#end(failureOf(error));
  readonly #onRevived = (): void => {
    for (const session of [...this.sessions.values()]) session.abandon();
    this.onRevived();
  };
  #lastId = 0;
  #closing: Promise<void> | undefined;

  /**
   * It can be handed work before `join`, which then waits. With `privately`, the name is not claimed
   * until `claim`. Nothing is read until `listen`.
   */
  constructor(bus: BusContext, identity: Identity, privately = false) {
    const { name, slot = 0, instance = uniqueId() } = identity;
    const at = privately ? privateAddressOf(instance) : addressOf(name, slot);
    this.#record = {
      ...identity,
      version: RECORD_VERSION,
      instance,
      at,
      slot,
      pid: process.pid,
      host: hostId(),
    };
    this.bus = bus;
    this.name = name;
    this.contact = { instance, at, name };
    this.own = new Connection(bus, at, {
      peersChanged: (address) => this.roster.changed(address),
      revived: this.#onRevived,
      lost: this.#onLost,
    });
    this.front = privately ? undefined : this.own;
    this.roster = new Roster(this.own, this.#joined.promise);
    this.#origin = {
      connection: this.own,
      instance,
      headerStart: headerStart(this.contact),
      maxFrameBytes: bus.maxFrameBytes,
      isDurable: bus.capabilities.durable,
      sequence: 0,
    };
    for (const type of ['welcome', 'ready', 'credit', 'closing'] as const) {
      this.onNotice(type, (notice) => this.sessions.get(notice.session)?.hear(notice));
    }
    this.onNotice('dismissed', ({ session }) => this.sessions.get(session)?.abandon());
  }

  async join(): Promise<this> {
    try {
      await this.own.open(this.#record, this.front !== undefined && this.#record.kept === true);
    } catch (error) {
      this.#onLost(error);
      throw error;
    }
    this.#joined.resolve();
    if (this.front) await this.#checkAlone();
    return this;
  }

  get link(): Link {
    return this.own.link;
  }

  /** This endpoint as others see it. */
  get peer(): KnownPeer {
    return { ...this.#record, address: (this.front ?? this.own).address, active: true };
  }

  async claim(slot: number): Promise<void> {
    const record = { ...this.#record, slot };
    const front = new Connection(this.bus, addressOf(this.name, slot), {
      peersChanged() {},
      revived: this.#onRevived,
      lost: this.#onLost,
    });
    await front.open(record, record.kept === true);
    if (this.refusal) return front.close(record.kept ? Infinity : 0);
    this.front = front;
    this.#record = record;
    await this.#checkAlone();
  }

  /** Reads a link as fast as it delivers. */
  listen(connection: Connection): void {
    connection.start({
      hasRoom: true,
      read: (batch, receipts) => {
        connection.backlog?.discard(receipts);
        for (const entry of batch.entries) this.#dispatch(entry, batch);
      },
    });
  }

  /** Reads the name's stored mail, with a ticket for each piece of work. */
  listenAtPace(pacing: Pick<Pacing, 'countTries' | 'lastFailure'>): MailReader {
    const { name, bus } = this;
    const reader = new MailReader(
      this.front!,
      { name, maxFrameBytes: bus.maxFrameBytes, ...pacing },
      this.#dispatch,
    );
    this.front!.start(reader);
    return reader;
  }

  /** Takes the answers in a batch that a dying child has handed over by another way than the bus. */
  salvage(frame: Uint8Array): void {
    const batch = unpack(frame) as Batch;
    for (const entry of batch.entries)
      if (!isWork(entry) && entry[0] !== NOTICE) this.#dispatch(entry, batch);
  }

  onNotice<Type extends Notice['type']>(
    type: Type,
    handler: (notice: NoticeOf<Type>, sender: Sender) => void,
  ): void {
    this.#noticeHandlers.set(type, handler);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  decode([, payload, blobs]: Work | Answer): unknown {
    return blobs === 0 ? checkDepth(payload) : this.bus.codec.decode(payload, blobs);
  }

  notify(to: Contact, notice: Notice): void {
    if (!this.refusal) this.outbox(to.at).add(to.instance, NOTICE, JSON.stringify(notice), '');
  }

  outbox(address: string): Outbox {
    return this.#outboxes.get(address);
  }

  /** A route that is a sender of its own, with its own order and credit. */
  newRoute(name: string): Route {
    const route = new Route(this, name);
    this.routes.add(route);
    if (this.refusal) route.close(this.refusal);
    return route;
  }

  /** The route that all of this peer's messages to a name share, so that they stay in order. */
  routeTo(name: string): Route {
    return this.#sharedRoutes.get(name);
  }

  /** Writes now what would have waited for the end of the tick. */
  flush(): void {
    for (const outbox of this.#outboxes.values()) outbox.flush();
  }

  /** Resolves once the bus has taken all that was sent, or the time is up. */
  async flushed(limit = FLUSH_LIMIT_MS): Promise<void> {
    const emptied = async (): Promise<void> => {
      await Promise.all([...this.routes].map((route) => route.cleared()));
      await Promise.all([...this.#outboxes.values()].map((outbox) => outbox.emptied()));
    };
    await holding(settlesWithin(emptied(), limit));
  }

  writeStats(): Promise<void> {
    return this.counts.write(this.link, this.name, this.contact.instance);
  }

  /** With `keepFor`, the name and its stored mail wait that long for another holder. */
  close(keepFor = 0): Promise<void> {
    return (this.#closing ??= this.#close(keepFor));
  }

  async #close(keepFor: number): Promise<void> {
    const { front, own, counts } = this;
    const lost = this.refusal !== undefined;
    front?.stopReading();
    this.#end(CLOSED);
    if (!lost) {
      await this.flushed();
      // The bus may have been removed already, and the counts with it.
      if (counts.sent.size + counts.read.size > 0)
        await settlesWithin(this.writeStats(), FLUSH_LIMIT_MS).catch(() => {});
    }
    this.roster.close();
    try {
      if (front !== own) await front?.close(keepFor);
    } finally {
      await own.close(front === own ? keepFor : 0);
    }
  }

  #end(refusal: Refusal): void {
    if (this.refusal) return;
    for (const route of this.routes) route.close(refusal);
    this.refusal = refusal;
    this.#joined.reject(errorOf('Joining the bus', refusal));
    for (const listener of this.onEnd) listener(refusal);
  }

  // The protocol guards each slot. That the other slots hold nothing but fellow replicas is ours to see.
  async #checkAlone(): Promise<void> {
    const { instance, service, hidden, kept } = this.#record;
    if (hidden) return;
    const isFellow = ({ service: other }: KnownPeer): boolean =>
      service?.group !== undefined &&
      other?.group === service.group &&
      (other.group === 'open' || other.owner.instance === service.owner.instance);
    const peers = await this.roster.find(this.name);
    if (peers.every((peer) => peer.instance === instance || !peer.active || isFellow(peer))) return;
    await this.close(kept ? Infinity : 0);
    throw nameIsTaken(this.name);
  }

  readonly #dispatch = (entry: Entry, { sender, target }: Batch, ticket?: StoredMessage): void => {
    try {
      if (target === this.contact.instance || outlivesReceiver(entry[0])) {
        if (isWork(entry)) return this.onWork(entry, sender, ticket);
        if (entry[0] === NOTICE)
          this.#noticeHandlers.get(entry[1].type)?.(entry[1] as never, sender);
        else this.onAnswer(entry);
      }
    } catch (error) {
      if (ticket && outlivesReceiver(entry[0]))
        return void ticket.setAside(summaryOf(error)).then((kept) => kept && ticket.finish());
      warn(`Dropped a message that could not be read: ${summaryOf(error)}`);
    }
    ticket?.finish();
  };
}
