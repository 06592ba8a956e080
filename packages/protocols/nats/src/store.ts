import type { Capabilities } from '@ipcm/protocol-base';
import {
  badOption,
  type Entry,
  type Selection,
  type Signals,
  type Store,
  STORED_FRAME_BYTES,
  storeName,
  type Tenancy,
} from '@ipcm/protocol-base/network';
import { jetstreamManager } from '@nats-io/jetstream';
import type { NatsConnection, ServerInfo, Subscription } from '@nats-io/transport-node';
import { Bucket } from './bucket.ts';
import { JetStreamOff } from './failures.ts';
import { MailStream } from './mail-stream.ts';
import type { ReadPosition } from './read-position.ts';
import { inBatches, Requests } from './requests.ts';
import { Stream, type StreamLimits, unlessMissing } from './stream.ts';
import { Subjects } from './subjects.ts';

// Headers count towards the server's `max_payload`.
const HEADER_BYTES = 256;
// A service needs a few short notes to start and to stop, also on a full server.
const SHORT_NOTE_LENGTH = 200;

export interface BusSettings {
  readonly name: string;
  /** Left out, a bus that is there stays as it is, and a new one is not durable. */
  readonly durable: boolean | undefined;
  readonly limits: StreamLimits;
  readonly timeoutMs: number;
  readonly position: ReadPosition;
}

interface StoredTenancy extends Tenancy {
  /** How long it lasts from when it was written, or `null` for ever. */
  readonly ms: number | null;
}

/** Names and notes are in a key-value bucket in both modes, as core NATS can store nothing. */
export class NatsStore implements Store {
  /** That of the node which we are connected to. In a cluster, the streams may be on another. */
  readonly epoch: string;
  readonly hidesRestarts: boolean;
  readonly mailboxes: MailStream | undefined;
  readonly #bus: BusSettings;
  readonly #signals: Signals;
  readonly #subjects: Subjects;
  readonly #bucket: Bucket;
  readonly #mail: MailStream;
  readonly #maxPayload: number;
  #own: { address: string; subscriptions: Subscription[] } | undefined;

  static async open(
    connection: NatsConnection,
    bus: BusSettings,
    signals: Signals,
  ): Promise<NatsStore> {
    if (!connection.info?.jetstream) throw new JetStreamOff();
    const api = await jetstreamManager(connection, { timeout: bus.timeoutMs, checkAPI: false });
    const requests = new Requests(connection, signals.ended, bus.timeoutMs);
    const name = storeName(bus.name);
    const bucket = await Bucket.open(
      api,
      requests,
      name,
      connection.info.max_payload - HEADER_BYTES,
    );
    return new NatsStore(connection, new Stream(api, requests, name), bucket, bus, signals);
  }

  private constructor(
    connection: NatsConnection,
    mail: Stream,
    bucket: Bucket,
    bus: BusSettings,
    signals: Signals,
  ) {
    this.#subjects = new Subjects(connection, bus.name, signals);
    ({ server_id: this.epoch, max_payload: this.#maxPayload } = connection.info as ServerInfo);
    this.hidesRestarts = Boolean(connection.info?.cluster);
    this.#bus = bus;
    this.#signals = signals;
    this.#bucket = bucket;
    this.#mail = new MailStream(mail, bucket, this.#subjects.nameOf('mail.'), bus.position);
    this.mailboxes = bus.durable ? this.#mail : undefined;
  }

  async format(): Promise<number | undefined> {
    const format = await unlessMissing(this.#bucket.get('format'));
    return format && Number(format.text);
  }

  async create(format: number): Promise<void> {
    const { durable = false, limits } = this.#bus;
    await this.#bucket.create(limits);
    await this.#bucket.replace('durable', String(durable), undefined);
    if (await this.#isDurable()) await this.#mail.create(limits);
    await this.#bucket.replace('format', String(format), undefined);
  }

  async destroy(): Promise<void> {
    await this.#bucket.destroy();
    await this.#mail.destroy();
  }

  async capabilities(): Promise<Partial<Capabilities>> {
    const durable = await this.#isDurable();
    if (durable !== (this.#bus.durable ?? durable)) {
      throw badOption(
        `The bus ${this.#bus.name} was made with durable: ${durable}. Use that, or another name.`,
      );
    }
    const room = this.#maxPayload - HEADER_BYTES;
    const maxFrameBytes = durable ? Math.min(room, STORED_FRAME_BYTES) : room;
    return { suspend: durable, durable, maxFrameBytes };
  }

  now(): Promise<number> {
    return this.#bucket.now();
  }

  async light(beacon: string): Promise<void> {
    this.#subjects.listen(`beacon.${beacon}`);
    this.#subjects.listen('changes', (message) => this.#signals.changed(message.string()));
  }

  receive(address: string): Promise<void> {
    const subjects = this.#subjects;
    const subscriptions = this.mailboxes
      ? [
          subjects.listen(`held.${address}`),
          subjects.listen(`wake.${address}`, () => this.#signals.wake()),
        ]
      : [subjects.listen(`to.${address}`, ({ data }) => this.#signals.frame(data))];
    this.#own = { address, subscriptions };
    // Finds out now, and not by delays, whether the user may wake a reader.
    return this.mailboxes ? subjects.publish(`wake.${address}`) : subjects.flush();
  }

  announce(address: string): Promise<void> {
    return this.#subjects.publish('changes', address);
  }

  async entries(selection: Selection): Promise<Entry[]> {
    const addresses =
      'prefix' in selection
        ? await this.#bucket.names('peer', selection.prefix)
        : selection.addresses;
    const entries = await inBatches(addresses, (address) => this.#entry(address));
    return entries.filter((entry) => entry !== undefined);
  }

  async write(tenancy: Tenancy, ms: number, revision?: string): Promise<string | undefined> {
    const { address, holder, state, beacon, terms } = tenancy;
    if (state === 'suspended') this.#stopReceiving(address);
    const stored: StoredTenancy = {
      address,
      holder,
      state,
      beacon,
      terms,
      ms: ms === Infinity ? null : ms,
    };
    const expected = revision === undefined ? undefined : Number(revision);
    return (
      await this.#bucket.replace(`peer.${address}`, JSON.stringify(stored), expected)
    )?.toString();
  }

  async remove(address: string, revision: string): Promise<boolean> {
    this.#stopReceiving(address);
    if (!this.mailboxes) return this.#bucket.remove(`peer.${address}`, Number(revision));
    // There are no transactions. The entry lapses first, so that nobody takes over half of its mail,
    // and goes last, so that whoever finds it after a crash finishes the job.
    const empty = await this.mailboxes.planToEmpty(address);
    const entry = await this.#entry(address);
    const lapsed = entry && (await this.write({ ...entry, state: 'suspended' }, -1, revision));
    if (!lapsed) return false;
    await empty();
    return this.#bucket.remove(`peer.${address}`, Number(lapsed));
  }

  async send(address: string, frame: Uint8Array): Promise<boolean> {
    if (!this.mailboxes) return this.#subjects.reaches(`to.${address}`, frame);
    if (!(await this.#subjects.reaches(`held.${address}`))) {
      const entry = await this.#entry(address);
      if (!entry || (entry.state === 'suspended' && entry.msLeft <= 0)) return false;
    }
    await this.mailboxes.append(address, frame);
    this.#subjects.hint(`wake.${address}`);
    return true;
  }

  flush(): Promise<void> {
    return this.#subjects.flush();
  }

  async setNote(key: string, text: string | undefined): Promise<void> {
    if (text !== undefined) {
      const isShort = text.length <= SHORT_NOTE_LENGTH;
      return this.#bucket[isShort ? 'put' : 'putBulk'](`note.${key}`, text);
    }
    const note = await this.#bucket.get(`note.${key}`);
    if (note) await this.#bucket.erase(note.revision);
  }

  async notes(prefix: string): Promise<Map<string, string>> {
    const notes = new Map<string, string>();
    await inBatches(await this.#bucket.names('note', prefix), async (key) => {
      const note = await this.#bucket.get(`note.${key}`);
      if (note) notes.set(key, note.text);
    });
    return notes;
  }

  async #isDurable(): Promise<boolean> {
    return (await this.#bucket.get('durable'))?.text === 'true';
  }

  async #entry(address: string): Promise<Entry | undefined> {
    const askedAt = await this.#bucket.now();
    const value = await this.#bucket.get(`peer.${address}`);
    if (!value) return undefined;
    const { ms, ...tenancy } = JSON.parse(value.text) as StoredTenancy;
    return {
      ...tenancy,
      revision: String(value.revision),
      msLeft: (ms ?? Infinity) - Math.max(askedAt - value.writtenAt, 0),
      connected:
        tenancy.state !== 'suspended' && (await this.#subjects.reaches(`beacon.${tenancy.beacon}`)),
    };
  }

  // Senders go by the subscription, so it has to end before the address is seen to be given up.
  #stopReceiving(address: string): void {
    if (this.#own?.address !== address) return;
    for (const subscription of this.#own.subscriptions) subscription.unsubscribe();
  }
}
