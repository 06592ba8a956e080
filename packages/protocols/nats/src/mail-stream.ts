import type { Mailboxes, StoredFrame, Tenancy } from '@ipcm/protocol-base/network';
import type { JetStreamClient, JetStreamManager } from '@nats-io/jetstream';
import type { Bucket } from './bucket.ts';
import { createOnce, deleteMessage, unlessMissing } from './streams.ts';

const bookmarkKey = (address: string): string => `bookmark.${address}`;

/**
 * The mailboxes of a durable bus: one stream, with a subject for each address.
 *
 * Frames are read by sequence number, without a consumer. A consumer would redeliver on a timer, out
 * of order, and forget nothing that was lost on the way. JetStream cannot check who reads, so the
 * link's own check of its lease is the only fence.
 */
export class MailStream implements Mailboxes {
  readonly #api: JetStreamManager;
  readonly #client: JetStreamClient;
  readonly #bucket: Bucket;
  readonly #name: string;
  readonly #subjectPrefix: string;

  constructor(api: JetStreamManager, bucket: Bucket, name: string, subjectPrefix: string) {
    this.#api = api;
    this.#client = api.jetstream();
    this.#bucket = bucket;
    this.#name = name;
    this.#subjectPrefix = subjectPrefix;
  }

  create(replicas: number): Promise<void> {
    const config = {
      name: this.#name,
      subjects: [`${this.#subjectPrefix}*`],
      num_replicas: replicas,
    };
    return createOnce(() => this.#api.streams.add(config));
  }

  async destroy(): Promise<void> {
    await unlessMissing(this.#api.streams.delete(this.#name));
  }

  async append(address: string, frame: Uint8Array): Promise<void> {
    await this.#client.publish(this.#subjectPrefix + address, frame);
  }

  async read({ address }: Tenancy, afterId: number, limit: number): Promise<StoredFrame[]> {
    const frames: StoredFrame[] = [];
    while (frames.length < limit) {
      const seq = (frames.at(-1)?.id ?? afterId) + 1;
      const query = { seq, next_by_subj: this.#subjectPrefix + address };
      const message = await this.#api.streams.getMessage(this.#name, query);
      if (!message) break;
      frames.push({ id: message.seq, frame: message.data });
    }
    return frames;
  }

  async remove({ address }: Tenancy, ids: readonly number[], bookmark?: string): Promise<void> {
    await Promise.all(ids.map((id) => deleteMessage(this.#api, this.#name, id)));
    if (bookmark !== undefined) await this.#bucket.put(bookmarkKey(address), bookmark);
  }

  async bookmark(address: string): Promise<string | undefined> {
    return (await this.#bucket.get(bookmarkKey(address)))?.text;
  }

  /** Gives a function that removes what an address has now, and nothing that comes later. */
  async planToEmpty(address: string): Promise<() => Promise<void>> {
    const filter = this.#subjectPrefix + address;
    const [last, bookmark] = await Promise.all([
      this.#api.streams.getMessage(this.#name, { last_by_subj: filter }),
      this.#bucket.get(bookmarkKey(address)),
    ]);
    return async () => {
      if (last) await this.#api.streams.purge(this.#name, { filter, seq: last.seq + 1 });
      if (bookmark) await this.#bucket.erase(bookmark.revision);
    };
  }
}
