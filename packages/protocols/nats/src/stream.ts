import { setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '@ipcm/protocol-base/network';
import {
  JetStreamApiCodes,
  type JetStreamManager,
  type MsgRequest,
  type StoredMsg,
} from '@nats-io/jetstream';
import { hadNoResponders, hasApiCode } from './failures.ts';
import { Headroom, type Usage } from './headroom.ts';
import type { Requests } from './requests.ts';

const NAME_IN_USE = 10058;
const SUBJECTS_OVERLAP = 10065;
const CREATE_FAILED = 10049;
const SEQUENCE_NOT_FOUND = 10043;
const DELETE_FAILED = 10057;
const CREATE_TRIES = 10;
// A long list takes the server a while, and asking again would only add to that.
const LIST_AGAIN_MS = 5000;

/** What a bus's streams are made with. */
export interface StreamLimits {
  readonly replicas: number;
  /** -1 for no limit. */
  readonly maxBytes: number;
}

/** Gives `undefined` where the work fails for want of its stream. */
export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (hasApiCode(error, JetStreamApiCodes.StreamNotFound)) return undefined;
    throw error;
  }
}

/** What the bucket and the mail stream both ask of JetStream. */
export class Stream {
  readonly api: JetStreamManager;
  readonly requests: Requests;
  readonly name: string;
  readonly headroom = new Headroom(() => this.usage());

  constructor(api: JetStreamManager, requests: Requests, name: string) {
    this.api = api;
    this.requests = requests;
    this.name = name;
  }

  /**
   * Creating a stream twice is no error, except while the first is still being set up. Creating any can
   * also fail while the server removes the account's last other stream, and its folder with it.
   */
  async create(add: () => Promise<unknown>): Promise<void> {
    for (let tries = 1; ; tries++) {
      try {
        await this.requests.ask(
          async () => (await unlessMissing(this.api.streams.info(this.name))) ?? add(),
        );
        return;
      } catch (error) {
        const isRace = hasApiCode(error, NAME_IN_USE, SUBJECTS_OVERLAP, CREATE_FAILED);
        if (tries === CREATE_TRIES || !isRace) throw error;
      }
      await sleep(backoff(tries, Infinity));
    }
  }

  async destroy(): Promise<void> {
    await unlessMissing(this.requests.ask(() => this.api.streams.delete(this.name)));
  }

  publish<T>(write: (isRepeat: boolean) => Promise<T>): Promise<T> {
    return this.requests.ask(async (isRepeat) => {
      try {
        return await write(isRepeat);
      } catch (error) {
        // Nobody listens while there is no leader, nor once the stream is gone. This throws for the second.
        if (hadNoResponders(error)) await this.api.streams.info(this.name);
        throw error;
      }
    });
  }

  get(query: MsgRequest | { seq: number; next_by_subj: string }): Promise<StoredMsg | null> {
    return this.requests.ask(() => this.api.streams.getMessage(this.name, query));
  }

  /** The subjects that match and have a message. The server gives up to 100,000 in one reply. */
  async subjects(filter: string): Promise<string[]> {
    const info = () => this.api.streams.info(this.name, { subjects_filter: filter });
    return Object.keys((await this.requests.ask(info, LIST_AGAIN_MS)).state.subjects ?? {});
  }

  async usage(): Promise<Usage> {
    const { config, state } = await this.requests.ask(() => this.api.streams.info(this.name));
    return { bytes: state.bytes, maxBytes: config.max_bytes > 0 ? config.max_bytes : Infinity };
  }

  async purge(filter: string, beforeSeq: number): Promise<void> {
    await this.requests.ask(() => this.api.streams.purge(this.name, { filter, seq: beforeSeq }));
  }

  /** A message that is gone already is no error. `isDue` is asked before each try. */
  async delete(seq: number, isDue?: () => Promise<boolean>): Promise<void> {
    try {
      await this.requests.ask(async () => {
        if (!isDue || (await isDue())) await this.api.streams.deleteMessage(this.name, seq, false);
      });
    } catch (error) {
      const gone =
        hasApiCode(error, DELETE_FAILED) && /no message|not found|EOF/.test(String(error));
      if (!gone && !hasApiCode(error, SEQUENCE_NOT_FOUND)) throw error;
    }
  }
}
