import { JetStreamApiCodes, type JetStreamManager } from '@nats-io/jetstream';
import { type KV, type KvEntry, Kvm } from '@nats-io/kv';
import { hasApiCode, isFull } from './failures.ts';
import type { Requests } from './requests.ts';
import { Reserve } from './reserve.ts';
import { Stream, type StreamLimits } from './stream.ts';

const RESERVE_KEY = 'reserve';
const CLOCK_KEY = 'clock';
const CLOCK_TRUSTED_MS = 60_000;
const ignore = (): void => {};
// `TextDecoder` would drop a byte order mark at the start of a note.
const textOf = (bytes: Uint8Array): string => Buffer.from(bytes).toString();

export interface Value {
  readonly text: string;
  readonly revision: number;
  /** By the server's clock. */
  readonly writtenAt: number;
}

/** The key-value bucket of one bus. Every read goes to the stream's leader, so none is stale. */
export class Bucket {
  readonly reserve: Reserve;
  readonly #stream: Stream;
  readonly #kv: KV;
  readonly #name: string;
  /** The server's clock is at least this far ahead of `performance.now()`. */
  #clockLead = -Infinity;
  #clockReadAt = -Infinity;
  #clockReading: Promise<void> | undefined;
  #listings: Promise<unknown> = Promise.resolve();

  static async open(
    api: JetStreamManager,
    requests: Requests,
    name: string,
    maxValueBytes: number,
  ): Promise<Bucket> {
    const kv = await new Kvm(api.jetstream()).open(name, { bindOnly: true });
    return new Bucket(new Stream(api, requests, `KV_${name}`), name, kv, maxValueBytes);
  }

  private constructor(stream: Stream, name: string, kv: KV, maxValueBytes: number) {
    this.#stream = stream;
    this.#kv = kv;
    this.#name = name;
    const subject = `$KV.${name}.${RESERVE_KEY}`;
    this.reserve = new Reserve({
      isTaken: async () => (await stream.subjects(subject)).length > 0,
      take: async (maxBytes) => {
        const room = (await stream.usage()).maxBytes / 4;
        const filling = new Uint8Array(Math.min(maxBytes, maxValueBytes, Math.floor(room)));
        await stream.publish(() => kv.put(RESERVE_KEY, filling));
      },
      release: async () => {
        // After a purge by subject, some servers go on counting the bytes against their limit.
        const filling = await stream.get({ last_by_subj: subject });
        if (filling) await stream.delete(filling.seq);
      },
    });
  }

  create({ replicas, maxBytes }: StreamLimits): Promise<void> {
    const config = { history: 1, replicas, max_bytes: maxBytes, allow_direct: false };
    return this.#stream.create(() =>
      new Kvm(this.#stream.api.jetstream()).create(this.#name, config),
    );
  }

  destroy(): Promise<void> {
    return this.#stream.destroy();
  }

  async get(key: string): Promise<Value | undefined> {
    const entry = await this.#lastOf(key);
    if (entry?.operation !== 'PUT') return undefined;
    const writtenAt = entry.created.getTime();
    this.#clockLead = Math.max(this.#clockLead, writtenAt - performance.now());
    return { text: textOf(entry.value), revision: entry.revision, writtenAt };
  }

  /** The names, after `group.`, of the keys in a group that start with `prefix`. */
  async names(group: string, prefix: string): Promise<string[]> {
    const start = `$KV.${this.#name}.${group}.`;
    // The server cannot match a part of a name, so each listing has the whole group. They take turns.
    const listing = this.#listings.then(() => this.#stream.subjects(`${start}*`));
    this.#listings = listing.then(ignore, ignore);
    return (await listing)
      .map((subject) => subject.slice(start.length))
      .filter((name) => name.startsWith(prefix));
  }

  async put(key: string, text: string): Promise<void> {
    await this.reserve.spend(() => this.#stream.publish(() => this.#kv.put(key, text)));
  }

  /** As `put`, for what there can be so much of that it must not take the reserve. */
  async putBulk(key: string, text: string): Promise<void> {
    await this.#stream.headroom.claim(Buffer.byteLength(text));
    await this.reserve.spare(text.length, 'bucket', () =>
      this.#stream.publish(() => this.#kv.put(key, text)),
    );
  }

  /** Writes only over that revision or, without one, where there is no value. */
  replace(key: string, text: string, revision: number | undefined): Promise<number | undefined> {
    const write = async (isRepeat: boolean): Promise<number | undefined> => {
      const written = await unlessChanged(
        revision === undefined ? this.#kv.create(key, text) : this.#kv.update(key, text, revision),
      );
      if (written !== undefined || !isRepeat) return written;
      // The change may be our own first try, whose answer was lost.
      const value = await this.get(key);
      return value?.text === text ? value.revision : undefined;
    };
    return this.reserve.spend(() => this.#stream.publish(write));
  }

  /** Removes a key if it still has that revision. */
  async remove(key: string, revision: number): Promise<boolean> {
    const write = () =>
      unlessChanged(this.#kv.delete(key, { previousSeq: revision }).then(() => true));
    const removed = await this.reserve.spend(() => this.#stream.publish(write));
    // A deletion leaves a marker, and those of all past holders would pile up.
    const marker = await this.#lastOf(key);
    if (marker && marker.operation !== 'PUT') await this.erase(marker.revision);
    return removed ?? false;
  }

  /** Removes one value without a trace. A later value of its key stays. */
  erase(revision: number): Promise<void> {
    return this.#stream.delete(revision);
  }

  /** The server's time, or a little before it. NATS tells it only by stamping what is written. */
  async now(): Promise<number> {
    if (performance.now() - this.#clockReadAt > CLOCK_TRUSTED_MS) {
      await (this.#clockReading ??= this.#readClock().finally(
        () => (this.#clockReading = undefined),
      ));
    }
    return performance.now() + this.#clockLead;
  }

  async #readClock(): Promise<void> {
    try {
      await this.put(CLOCK_KEY, '');
      this.#clockLead = -Infinity;
      await this.get(CLOCK_KEY);
    } catch (error) {
      // The last reading will do for a link that is draining a full server.
      if (!isFull(error) || this.#clockLead === -Infinity) throw error;
    }
    this.#clockReadAt = performance.now();
  }

  #lastOf(key: string): Promise<KvEntry | null> {
    return this.#stream.requests.ask(() => this.#kv.get(key));
  }
}

async function unlessChanged<T>(write: Promise<T>): Promise<T | undefined> {
  const { StreamWrongLastSequence, StreamWrongLastSequenceUnknown } = JetStreamApiCodes;
  try {
    return await write;
  } catch (error) {
    if (hasApiCode(error, StreamWrongLastSequence, StreamWrongLastSequenceUnknown))
      return undefined;
    throw error;
  }
}
