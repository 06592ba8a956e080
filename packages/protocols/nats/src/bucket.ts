import { JetStreamApiCodes, type JetStreamManager } from '@nats-io/jetstream';
import { type KV, Kvm } from '@nats-io/kv';
import { createOnce, deleteMessage, hasApiCode, unlessMissing } from './streams.ts';

const CLOCK_KEY = 'clock';
const CLOCK_TRUSTED_MS = 60_000;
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
  readonly #api: JetStreamManager;
  readonly #kv: KV;
  readonly #name: string;
  readonly #stream: string;
  /** The server's clock is at least this far ahead of `performance.now()`. */
  #clockLead = -Infinity;
  #clockReadAt = -Infinity;

  static async open(api: JetStreamManager, name: string): Promise<Bucket> {
    return new Bucket(api, name, await new Kvm(api.jetstream()).open(name, { bindOnly: true }));
  }

  private constructor(api: JetStreamManager, name: string, kv: KV) {
    this.#api = api;
    this.#kv = kv;
    this.#name = name;
    this.#stream = `KV_${name}`;
  }

  create(replicas: number): Promise<void> {
    const kvm = new Kvm(this.#api.jetstream());
    return createOnce(() => kvm.create(this.#name, { history: 1, replicas, allow_direct: false }));
  }

  async destroy(): Promise<void> {
    await unlessMissing(this.#api.streams.delete(this.#stream));
  }

  async get(key: string): Promise<Value | undefined> {
    const entry = await this.#kv.get(key);
    if (entry?.operation !== 'PUT') return undefined;
    const writtenAt = entry.created.getTime();
    this.#clockLead = Math.max(this.#clockLead, writtenAt - performance.now());
    return { text: textOf(entry.value), revision: entry.revision, writtenAt };
  }

  /** The names, after `group.`, of the keys in a group that start with `prefix`. */
  async names(group: string, prefix: string): Promise<string[]> {
    const start = `$KV.${this.#name}.${group}.`;
    const { state } = await this.#api.streams.info(this.#stream, { subjects_filter: `${start}*` });
    return Object.keys(state.subjects ?? {})
      .map((subject) => subject.slice(start.length))
      .filter((name) => name.startsWith(prefix));
  }

  async put(key: string, text: string): Promise<void> {
    await this.#kv.put(key, text);
  }

  /** Writes only over that revision or, without one, where there is no value. */
  replace(key: string, text: string, revision: number | undefined): Promise<number | undefined> {
    return unlessChanged(
      revision === undefined ? this.#kv.create(key, text) : this.#kv.update(key, text, revision),
    );
  }

  /** Removes a key if it still has that revision. */
  async remove(key: string, revision: number): Promise<boolean> {
    const deleting = this.#kv.delete(key, { previousSeq: revision }).then(() => true);
    if (!(await unlessChanged(deleting))) return false;
    // A deletion leaves a marker, and those of all past holders would pile up.
    const marker = await this.#kv.get(key);
    if (marker && marker.operation !== 'PUT') await this.erase(marker.revision);
    return true;
  }

  /** Removes one value without a trace. A later value of its key stays. */
  erase(revision: number): Promise<void> {
    return deleteMessage(this.#api, this.#stream, revision);
  }

  /** The server's time, or a little before it. NATS tells it only by stamping what is written. */
  async now(): Promise<number> {
    if (performance.now() - this.#clockReadAt > CLOCK_TRUSTED_MS) {
      await this.put(CLOCK_KEY, '');
      this.#clockLead = -Infinity;
      await this.get(CLOCK_KEY);
      this.#clockReadAt = performance.now();
    }
    return performance.now() + this.#clockLead;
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
