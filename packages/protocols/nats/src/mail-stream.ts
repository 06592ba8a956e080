import { randomBytes } from 'node:crypto';
import type { Mailboxes, StoredFrame, Tenancy } from '@ipcm/protocol-base/network';
import { DiscardPolicy, type JetStreamClient } from '@nats-io/jetstream';
import type { Bucket } from './bucket.ts';
import type { ReadPosition } from './read-position.ts';
import { inBatches } from './requests.ts';
import type { Stream, StreamLimits } from './stream.ts';

const bookmarkKey = (address: string): string => `bookmark.${address}`;

/**
 * The mailboxes of a durable bus: one stream, with a subject for each address.
 *
 * Frames are read by sequence number, without a consumer. A consumer would redeliver on a timer, out
 * of order, and forget nothing that was lost on the way. JetStream cannot check who reads, so the
 * link's own check of its lease is the only fence.
 */
export class MailStream implements Mailboxes {
  readonly #stream: Stream;
  readonly #client: JetStreamClient;
  readonly #bucket: Bucket;
  readonly #subjectPrefix: string;
  readonly #position: ReadPosition;
  readonly #sender = randomBytes(9).toString('base64url');
  #sent = 0;

  constructor(stream: Stream, bucket: Bucket, subjectPrefix: string, position: ReadPosition) {
    this.#stream = stream;
    this.#client = stream.api.jetstream();
    this.#bucket = bucket;
    this.#subjectPrefix = subjectPrefix;
    this.#position = position;
  }

  create({ replicas, maxBytes }: StreamLimits): Promise<void> {
    const config = {
      name: this.#stream.name,
      subjects: [`${this.#subjectPrefix}*`],
      num_replicas: replicas,
      max_bytes: maxBytes,
      // At a limit, the default would drop the oldest mail.
      discard: DiscardPolicy.New,
    };
    return this.#stream.create(() => this.#stream.api.streams.add(config));
  }

  destroy(): Promise<void> {
    return this.#stream.destroy();
  }

  async append(address: string, frame: Uint8Array): Promise<void> {
    await this.#stream.headroom.claim(frame.length);
    // By this the server knows a repeat.
    const msgID = this.#sender + this.#sent++;
    const publish = () => this.#client.publish(this.#subjectPrefix + address, frame, { msgID });
    await this.#bucket.reserve.spare(frame.length, 'mail', () => this.#stream.publish(publish));
  }

  read({ address }: Tenancy, afterId: number, limit: number): Promise<StoredFrame[]> {
    return this.#position.read(this.#stream, this.#subjectPrefix + address, afterId, limit);
  }

  async remove({ address }: Tenancy, ids: readonly number[], bookmark?: string): Promise<void> {
    await inBatches(ids, (id) => this.#position.remove(this.#stream, id));
    if (bookmark !== undefined) await this.#bucket.put(bookmarkKey(address), bookmark);
  }

  async bookmark(address: string): Promise<string | undefined> {
    return (await this.#bucket.get(bookmarkKey(address)))?.text;
  }

  /** Gives a function that removes what an address has now, and nothing that comes later. */
  async planToEmpty(address: string): Promise<() => Promise<void>> {
    const filter = this.#subjectPrefix + address;
    const [last, bookmark] = await Promise.all([
      this.#stream.get({ last_by_subj: filter }),
      this.#bucket.get(bookmarkKey(address)),
    ]);
    return async () => {
      if (last) await this.#stream.purge(filter, last.seq + 1);
      if (bookmark) await this.#bucket.erase(bookmark.revision);
    };
  }
}
