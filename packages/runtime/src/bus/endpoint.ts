import type { Link } from '@ipcm/protocol-base';
import { checkDepth } from '../codec/limits.ts';
import { malformed } from '../codec/reader.ts';
import type { Importer } from '../codec/references.ts';
import { settlesWithin } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import { hostId, uniqueId } from '../platform/identity.ts';
import { holding } from '../platform/keep-alive.ts';
import type { BusContext } from './bus-context.ts';
import { Connection, nameIsTaken } from './connection.ts';
import { addressOf, privateAddressOf } from './names/addresses.ts';
import { type KnownPeer, type PeerRecord, RECORD_VERSION } from './names/peer-record.ts';
import { Reservations } from './names/reservations.ts';
import { Roster } from './names/roster.ts';
import { Receiver } from './receiver.ts';
import { CLOSED, errorOf, failureOf, type Refusal } from './refusal.ts';
import { Routes } from './sessions/routes.ts';
import { MessageCounts } from './statistics.ts';
import { MailReader, type ReaderSettings } from './stored/mail-reader.ts';
import { batchStart } from './wire/batch-builder.ts';
import type { Answer, Work } from './wire/entries.ts';
import type { Sender } from './wire/frames.ts';
import { Outboxes } from './wire/outboxes.ts';

const FLUSH_LIMIT_MS = 5000;

export type Identity = Pick<PeerRecord, 'name' | 'hidden' | 'kept' | 'keeper' | 'service'> & {
  slot?: number;
  instance?: string;
};

export interface CloseOptions {
  /** How long the name and its stored mail wait for another holder. */
  readonly keepFor?: number;
  readonly flushLimit?: number;
  /** What those who wait on the endpoint are told, if not just that it is closed. */
  readonly why?: Refusal;
  /** Runs just before the name is given up. Mail is read until then. */
  atLast?(): Promise<void>;
}

/**
 * One peer's end of the bus: what a client, a service and a thread's handles each stand on. It holds
 * the links. Work leaves by its `routes`, all else by its `outboxes`, and all arrives at its `receiver`.
 *
 * It usually has one link, under its name. It has a private one beside that when the name's mail is
 * read at its own pace, which must not hold up replies, or when the name is claimed only later.
 */
export class Endpoint {
  readonly bus: BusContext;
  readonly name: string;
  readonly contact: Sender;
  readonly roster: Roster;
  readonly reservations: Reservations;
  readonly outboxes: Outboxes;
  readonly receiver: Receiver;
  readonly routes: Routes;
  readonly counts = new MessageCounts();
  /** The link that sends, and at which this instance is reached for as long as it lives. */
  readonly direct: Connection;
  /** The link that holds the name. It is often the same. */
  named: Connection | undefined;
  /** Set once this endpoint can do nothing more. */
  refusal: Refusal | undefined;
  /** Called once, when the endpoint closes or its link is lost. */
  readonly onEnd = new Set<(refusal: Refusal) => void>();
  /** Called when a link that was given up for dead is back. */
  readonly onRevived = new Set<() => void>();
  #record: PeerRecord;
  readonly #joined = deferred();
  readonly #linkEvents = {
    peersChanged() {},
    revived: () => this.onRevived.forEach((listener) => listener()),
    lost: (error: unknown) => this.#end(failureOf(error)),
  };
  #lastId = 0;
  #closing: Promise<void> | undefined;

  /**
   * It can be handed work before `join`, which then waits. With `privately`, the name is not claimed
   * until `claim`. Nothing is read until the receiver listens.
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
    this.direct = new Connection(bus, at, {
      ...this.#linkEvents,
      peersChanged: (address) => this.roster.changed(address),
    });
    this.named = privately ? undefined : this.direct;
    this.roster = new Roster(this.direct, this.#joined.promise);
    this.reservations = new Reservations(this.direct, this.contact);
    this.receiver = new Receiver(instance);
    this.outboxes = new Outboxes({
      connection: this.direct,
      instance,
      batchStart: batchStart(this.contact),
      maxFrameBytes: bus.maxFrameBytes,
      isDurable: bus.capabilities.durable,
      sequence: 0,
    });
    const { roster, reservations, outboxes } = this;
    const nextId = (): number => this.nextId();
    const mayPack = !bus.capabilities.suspend && !bus.capabilities.durable;
    this.routes = new Routes({ roster, reservations, outboxes, nextId, mayPack }, this.receiver);
    this.onRevived.add(() => this.routes.renewSessions());
  }

  async join(): Promise<this> {
    try {
      await this.direct.open(this.#record, this.named !== undefined && this.#record.kept === true);
    } catch (error) {
      this.#linkEvents.lost(error);
      throw error;
    }
    this.#joined.resolve();
    if (this.named) await this.#checkAlone();
    return this;
  }

  get link(): Link {
    return this.direct.link;
  }

  /** This endpoint as others see it. */
  get peer(): KnownPeer {
    return { ...this.#record, address: (this.named ?? this.direct).address, active: true };
  }

  /** Whether nobody holds a name, or has promised to. */
  async isVacant(name: string): Promise<boolean> {
    if ((await this.reservations.of(name)).size > 0) return false;
    return !(await this.roster.find(name)).some((peer) => peer.active);
  }

  /** With `succeeds`, a predecessor has kept strangers out, and its fellows may still be there. */
  async claim(slot: number, succeeds = false): Promise<void> {
    const record = { ...this.#record, slot };
    const named = new Connection(this.bus, addressOf(this.name, slot), this.#linkEvents);
    await named.open(record, record.kept === true);
    if (this.refusal) return named.close(record.kept ? Infinity : 0);
    this.named = named;
    this.#record = record;
    if (!succeeds) await this.#checkAlone();
  }

  /** Reads the name's stored mail, each piece of which stays stored until it is acknowledged. */
  readStoredMail(settings: Pick<ReaderSettings, 'countTries' | 'lastFailure'>): MailReader {
    const { name, bus, receiver } = this;
    const all = { name, maxFrameBytes: bus.maxFrameBytes, ...settings };
    return new MailReader(this.named!, all, receiver.dispatch);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  // By index, since an array pattern runs an iterator until the code is optimised.
  decode({ 1: payload, 2: blobs }: Work | Answer, importer?: Importer): unknown {
    if (blobs === 'unpacked') return payload;
    if (blobs === 'unreadable') throw malformed(payload);
    return blobs === 0 ? checkDepth(payload) : this.bus.codec.decode(payload, blobs, importer);
  }

  /** Resolves once the bus has taken all that was sent, or the time is up. */
  async flushed(limit = FLUSH_LIMIT_MS): Promise<void> {
    const emptied = this.routes.cleared().then(() => this.outboxes.emptied());
    await holding(settlesWithin(emptied, limit));
  }

  writeStats(isLast = false): Promise<void> {
    const holdsName = this.named?.isOpen === true && this.#record.slot === 0;
    return this.counts.write(this.link, this.contact, { isLast, holdsName });
  }

  close(options: CloseOptions = {}): Promise<void> {
    return (this.#closing ??= this.#close(options));
  }

  async #close({ keepFor = 0, flushLimit, why = CLOSED, atLast }: CloseOptions): Promise<void> {
    const { named, direct } = this;
    const lost = this.refusal !== undefined;
    if (!atLast) named?.stopReading();
    this.#end(why);
    if (!lost) {
      await this.flushed(flushLimit);
      // The bus may have been removed already, and the counts with it.
      if (!this.counts.isEmpty)
        await settlesWithin(this.writeStats(true), FLUSH_LIMIT_MS).catch(() => {});
      await atLast?.().catch(() => {});
    }
    this.roster.close();
    try {
      if (named !== direct) await named?.close(keepFor);
    } finally {
      await direct.close(named === direct ? keepFor : 0);
    }
  }

  #end(refusal: Refusal): void {
    if (this.refusal) return;
    this.routes.close(refusal);
    this.outboxes.close();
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
    const error = nameIsTaken(this.name);
    await this.close({ keepFor: kept ? Infinity : 0, why: failureOf(error) });
    throw error;
  }
}
