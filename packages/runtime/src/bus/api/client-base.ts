import { hasCode } from '@ipcm/protocol-base';
import { type Emitter, Listenable } from '../../platform/emitter.ts';
import { SendPromise } from '../sessions/delivery.ts';
import type { Endpoint } from '../endpoint.ts';
import { snapshot } from '../wire/entries.ts';
import { withoutSecrets } from '../info.ts';
import { buildMessage, deliveryOf, type Message, type MessageParts } from './message.ts';
import { checkName } from '../names/addresses.ts';
import type { KnownPeer } from '../names/peer-record.ts';
import { errorOf } from '../refusal.ts';
import { readCounts, type Stats, MessageCounts } from '../statistics.ts';

/** The half of a Client that sends, and that asks about the bus. */
export class ClientBase<Events extends Record<keyof Events, unknown[]>> extends Listenable<Events> {
  /** This client's name on the bus. */
  readonly id: string;
  readonly pid = process.pid;
  /** Where the bus is, without any password. */
  readonly route: string;
  /** The name of the bus's serializer. */
  readonly serializer: string;
  readonly #endpoint: Endpoint;

  /** @internal */
  constructor(endpoint: Endpoint, emitter: Emitter<Events>) {
    super(emitter);
    this.#endpoint = endpoint;
    this.id = endpoint.name;
    this.route = withoutSecrets(endpoint.bus.place.route);
    this.serializer = endpoint.bus.serializer;
  }

  /** The counts of the plain messages that this connection has sent and read. */
  get stats(): Stats {
    return this.#endpoint.counts.stats;
  }

  /** Fills in a message from this client, without sending it. */
  buildMessage(...parts: MessageParts): Message {
    return buildMessage(this.id, parts);
  }

  /** Resolves once the bus has taken the message. A failure that nobody awaits is a warning. */
  send(...parts: MessageParts): Promise<void> {
    let message: Message;
    try {
      message = this.buildMessage(...parts);
    } catch (error) {
      return SendPromise.of(() => Promise.reject(error));
    }
    const delivery = deliveryOf(this.#endpoint, message);
    this.#endpoint.routes.to(message.to).send(delivery);
    return delivery.promise;
  }

  /** Like `send`, but never rejects. */
  trySend(...parts: MessageParts): Promise<{ ok: boolean; error: unknown }> {
    return this.send(...parts).then(
      () => ({ ok: true, error: undefined }),
      (error) => ({ ok: false, error }),
    );
  }

  /** Sends to each of `peers()`, and to every replica. Gives the names that it reached. */
  broadcast(content: unknown, fields?: Partial<Message>): Promise<string[]> {
    return SendPromise.of(async () => {
      const message = this.buildMessage(this.id, undefined, { ...fields, broadcast: true });
      const payload = snapshot(this.#endpoint.bus.codec.encode(content, 'content'));
      const sends = await this.#endpoint.routes.inOrder(async (placeTo) =>
        (await this.#others()).map(({ name, slot }) => {
          const delivery = Object.assign(
            deliveryOf(this.#endpoint, { ...message, to: name }, slot),
            { payload },
          );
          placeTo(name).send(delivery);
          // One that has left since it was listed is no longer owed the message.
          return delivery.promise.then(
            () => [name],
            (error) =>
              hasCode(error, 'ERR_IPCM_NO_SUCH_PEER', 'ERR_IPCM_STOPPING')
                ? []
                : Promise.reject(error),
          );
        }),
      );
      return [...new Set((await Promise.all(sends)).flat())].sort();
    });
  }

  /** The names of the other services and clients, suspended clients included. */
  async peers(): Promise<string[]> {
    return [...new Set((await this.#others()).map((peer) => peer.name))].sort();
  }

  /** Whether a message to this name would be taken: it is connected, or its mail is kept. */
  async peerExists(name: string): Promise<boolean> {
    return (await this.#holdersOf(name)).length > 0;
  }

  /** Whether the name is connected now. */
  async peerActive(name: string): Promise<boolean> {
    return (await this.peerPid(name)) !== undefined;
  }

  /** The pid, on its own host, of the process that holds a name now. */
  async peerPid(name: string): Promise<number | undefined> {
    return (await this.#holdersOf(name)).find((peer) => peer.active)?.pid;
  }

  /** Stores `stats` on the bus, as `suspend` and `disconnect` do. */
  async writeStats(): Promise<void> {
    await this.#open().writeStats();
  }

  /** The stored counts of a name, over all of its connections. */
  async readStats(name: string = this.id): Promise<Stats> {
    checkName(name);
    return ((await readCounts(this.#open().link, name)).get(name) ?? new MessageCounts()).stats;
  }

  /** The stored counts of every name. */
  async allStats(): Promise<Record<string, Stats>> {
    const totals = await readCounts(this.#open().link);
    return Object.fromEntries([...totals].map(([name, counts]) => [name, counts.stats]));
  }

  #open(): Endpoint {
    const { refusal } = this.#endpoint;
    if (refusal) throw errorOf('The request to the bus', refusal);
    return this.#endpoint;
  }

  async #others(): Promise<KnownPeer[]> {
    const peers = await this.#open().roster.find();
    return peers.filter(
      (peer) => !peer.hidden && peer.name !== this.id && (peer.active || !peer.service),
    );
  }

  async #holdersOf(name: string): Promise<KnownPeer[]> {
    checkName(name);
    return this.#open().roster.find(name);
  }
}
