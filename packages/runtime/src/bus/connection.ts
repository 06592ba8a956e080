import type { Inbox, Link } from '@ipcm/protocol-base';
import { hasCode, IpcmError } from '@ipcm/protocol-base';
import { pause, settlesWithin } from '../platform/clock.ts';
import { coalesced } from '../platform/deferred.ts';
import { uniqueId } from '../platform/identity.ts';
import { holding } from '../platform/keep-alive.ts';
import { Queue } from '../platform/queue.ts';
import { printable, summaryOf, warn } from '../platform/report.ts';
import { Assembler } from './wire/assembler.ts';
import { Backlog } from './stored/backlog.ts';
import type { Batch } from './wire/frames.ts';
import { type PeerRecord, readPeer } from './names/peer-record.ts';
import type { BusContext } from './bus-context.ts';
import { FIRST_TAKE, nextTake } from './stored/take-size.ts';

export const RETRY_MS = 500;
const ORPHAN_MS = 5000;

/** A link waits for a server that is down, however long. Each step of leaving waits only this long. */
export const LEAVING_PATIENCE_MS = 3000;

export interface ConnectionEvents {
  peersChanged(address?: string): void;
  /** It was given up for dead and is back, without what was sent to it meanwhile. */
  revived(): void;
  lost(error: Error): void;
}

const IGNORED: ConnectionEvents = { peersChanged() {}, revived() {}, lost() {} };

/** Takes the batches of a connection, at its own pace. */
export interface Reader {
  readonly hasRoom: boolean;
  /** `receipts` are those of a stored batch. */
  read(batch: Batch, receipts: unknown[]): void;
  /** Called when the reader has been given all that there is, or all that it has room for. */
  settle?(empty: boolean): Promise<void>;
}

/** One link, whose frames it turns into batches, whether the protocol pushes them or stores them. */
export class Connection {
  /** Set by `open`. */
  link!: Link;
  /** Only on a protocol that stores frames. */
  backlog: Backlog | undefined;
  readonly address: string;
  readonly assembler: Assembler;
  readonly #bus: BusContext;
  readonly #events: ConnectionEvents;
  readonly #waiting = new Queue<{ frame: Uint8Array; receipt?: unknown }>();
  #reader: Reader | undefined;
  #mayHaveMail = true;
  #taking = false;
  #catchUps = 0;
  #takeSize = FIRST_TAKE;
  #opening: Promise<Link> | undefined;
  #closing: Promise<void> | undefined;

  constructor(bus: BusContext, address: string, events: ConnectionEvents = IGNORED) {
    this.#bus = bus;
    this.address = address;
    this.#events = events;
    const mayRepeat = bus.capabilities.scope === 'network';
    this.assembler = new Assembler(bus.maxMessageBytes, mayRepeat, (receipts) =>
      this.backlog?.discard(receipts),
    );
  }

  async open(record: PeerRecord, keep: boolean): Promise<this> {
    const { protocol, place } = this.#bus;
    const claim = {
      address: this.address,
      holder: uniqueId(),
      record: JSON.stringify(record),
      keep,
    };
    this.#opening = holding(
      protocol.connect(place, claim, this.#inbox()).then((link) => (this.link = link)),
    );
    try {
      await this.#opening;
      if (this.link.take) this.backlog = new Backlog(this.link);
      return this;
    } catch (error) {
      // A mailbox that we cannot read is left as it was.
      await this.close(Infinity);
      throw hasCode(error, 'ERR_IPCM_NAME_TAKEN') ? nameIsTaken(record.name) : error;
    }
  }

  /** Whether frames have arrived that the reader has not been given. */
  get hasPending(): boolean {
    return this.#waiting.size > 0 || this.assembler.unfinished.length > 0;
  }

  /** Whether the reader has been given all that the store is known to have. */
  get hasReadAll(): boolean {
    return !this.#mayHaveMail && !this.#taking && !this.hasPending;
  }

  get isOpen(): boolean {
    return !this.#closing;
  }

  get isReading(): boolean {
    return this.#reader !== undefined;
  }

  /** Nothing is delivered before this. */
  start(reader: Reader): void {
    this.#reader = reader;
    if (this.backlog) this.resume();
    else for (const { frame } of this.#waiting.drain()) this.#read(frame);
  }

  /** Goes on, once the reader has room again. */
  resume(): void {
    this.#pull().catch(async (error) => {
      if (!this.#reader) return;
      warn(`Could not read mail: ${summaryOf(error)}`);
      await pause(RETRY_MS);
      this.#wake();
    });
  }

  /** Resolves once all that departed peers had sent has been read, as far as there is room. */
  async catchUp(): Promise<void> {
    if (!this.backlog) return this.link.catchUp?.();
    this.#mayHaveMail = true;
    this.#catchUps++;
    await this.#pull().finally(() => this.#catchUps--);
  }

  /** Delivers nothing more. What is stored stays stored. */
  stopReading(): void {
    this.#reader = undefined;
  }

  close(keepFor: number): Promise<void> {
    this.stopReading();
    return (this.#closing ??= holding(this.#close(keepFor)));
  }

  async #close(keepFor: number): Promise<void> {
    if (!(await this.#opening?.catch(() => {}))) return;
    try {
      if (this.backlog) await settlesWithin(this.backlog.close(keepFor > 0), LEAVING_PATIENCE_MS);
    } finally {
      await this.link.close(keepFor);
    }
  }

  #inbox(): Inbox {
    return {
      frame: (frame) => {
        if (this.#reader) this.#read(frame);
        else if (!this.#closing) this.#waiting.push({ frame });
      },
      wake: () => this.#wake(),
      peersChanged: (address) => this.#events.peersChanged(address),
      revived: () => this.#events.revived(),
      warn: (error) => {
        warn(error.message);
        // As protocols say it that were written before `revived`.
        if (hasCode(error, 'ERR_IPCM_PEER_GONE')) this.#events.revived();
      },
      lost: (error) => this.#closing ?? this.#events.lost(error),
    };
  }

  #wake(): void {
    this.#mayHaveMail = true;
    if (this.#reader?.hasRoom) this.resume();
  }

  readonly #pull = coalesced(async () => {
    while (this.#reader?.hasRoom && (this.#waiting.size > 0 || this.#mayHaveMail)) {
      let empty = false;
      if (this.#waiting.size === 0) {
        this.#mayHaveMail = false;
        this.#taking = true;
        const mail = await this.link.take!(this.#takeSize).finally(() => (this.#taking = false));
        empty = mail.length === 0;
        if (!empty) this.#takeSize = nextTake(mail);
        // The wake-up for a later frame may still be on its way, and catching up cannot wait for it.
        this.#mayHaveMail ||= !empty && !(mail.at(-1)!.isLast && this.#catchUps === 0);
        for (const item of mail) this.#waiting.push(item);
      }
      while (this.#waiting.size > 0 && this.#reader?.hasRoom) {
        const { frame, receipt } = this.#waiting.shift()!;
        this.#read(frame, receipt ?? null);
      }
      await this.#reader?.settle?.(empty);
      if (empty && this.assembler.unfinished.length > 0) this.#dropOrphans().catch(() => {});
    }
  });

  // The pieces from a sender that died halfway through a batch would stay in the store for ever.
  readonly #dropOrphans = coalesced(async () => {
    await pause(ORPHAN_MS);
    const senders = this.assembler.unfinished;
    if (senders.length === 0 || !this.#reader) return;
    const living = (await this.link.peers('')).flatMap(
      (entry) => (entry.active && readPeer(entry)?.instance) || [],
    );
    await this.catchUp();
    if (this.#mayHaveMail || this.#waiting.size > 0) return;
    for (const sender of senders) if (!living.includes(sender)) this.assembler.forget(sender);
  });

  #read(frame: Uint8Array, receipt?: unknown): void {
    let batch: Batch | undefined;
    try {
      batch = this.assembler.add(frame, receipt);
    } catch (error) {
      // A frame of a newer release stays in the store, for a holder that can read it.
      if (!hasCode(error, 'ERR_IPCM_NEWER_FORMAT')) this.backlog?.discard([receipt]);
      return warn(`${summaryOf(error)} It was not delivered.`);
    }
    if (batch) this.#reader?.read(batch, this.assembler.receipts);
  }
}

export function nameIsTaken(name: string, hint = ''): IpcmError {
  return new IpcmError(
    'ERR_IPCM_NAME_TAKEN',
    `The name ${printable(name)} is taken on this bus.${hint}`,
  );
}
