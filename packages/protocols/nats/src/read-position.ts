import type { StoredFrame } from '@ipcm/protocol-base/network';
import type { StoredMsg } from '@nats-io/jetstream';
import type { Stream } from './stream.ts';

// No node restarts, rejoins its cluster and stores new messages in less than this.
const TRUSTED_MS = 100;

interface Mark {
  readonly seq: number;
  /** The server's stamp, in nanoseconds, which tells a message from a later one of its number. */
  readonly stamp: string;
}

/**
 * How far one link has read its mailbox. It outlasts the link's connections.
 *
 * The node that has the stream can lose its last messages, and use their sequence numbers again, while
 * we stay connected to another. So frames get ids of our own, and after any pause the sequence numbers
 * count only as far as the newest message that is still what we had read.
 */
export class ReadPosition {
  /** The messages that were read and not removed, by id, oldest first. */
  readonly #marks = new Map<number, Mark>();
  #lastId = 0;
  #lastSeq = 0;
  #trustedUntil = -Infinity;
  #verifying: { stream: Stream; done: Promise<void> } | undefined;

  async read(
    stream: Stream,
    subject: string,
    afterId: number,
    limit: number,
  ): Promise<StoredFrame[]> {
    const frames: StoredFrame[] = [];
    for (const [id, mark] of afterId < this.#lastId ? [...this.#marks] : []) {
      if (id <= afterId || frames.length === limit) continue;
      const message = await this.#fetch(stream, mark);
      if (message) frames.push({ id, frame: message.data });
      else this.#marks.delete(id);
    }
    while (frames.length < limit) {
      const message = await this.#next(stream, subject);
      if (!message) break;
      this.#marks.set(++this.#lastId, { seq: message.seq, stamp: message.timestamp });
      this.#lastSeq = message.seq;
      frames.push({ id: this.#lastId, frame: message.data });
    }
    return frames;
  }

  async remove(stream: Stream, id: number): Promise<void> {
    const mark = this.#marks.get(id);
    if (!mark) return;
    await stream.delete(mark.seq, async () => {
      await this.#verify(stream);
      return this.#marks.has(id);
    });
    this.#marks.delete(id);
  }

  async #next(stream: Stream, subject: string): Promise<StoredMsg | null> {
    for (;;) {
      await this.#verify(stream);
      const afterSeq = this.#lastSeq;
      const askedAt = performance.now();
      const message = await stream.get({ seq: afterSeq + 1, next_by_subj: subject });
      // The answer may be the first from a node that has restarted.
      if (performance.now() < this.#trustedUntil) this.#trust(askedAt);
      else await this.#verify(stream);
      if (this.#lastSeq === afterSeq) return message;
    }
  }

  async #verify(stream: Stream): Promise<void> {
    if (performance.now() < this.#trustedUntil) return;
    // One that began on an earlier connection may never end.
    if (this.#verifying?.stream !== stream) {
      const done = this.#rewind(stream).finally(() => {
        if (this.#verifying?.done === done) this.#verifying = undefined;
      });
      this.#verifying = { stream, done };
    }
    await this.#verifying.done;
  }

  async #rewind(stream: Stream): Promise<void> {
    let askedAt = performance.now();
    for (const [id, mark] of [...this.#marks].reverse()) {
      askedAt = performance.now();
      if (await this.#fetch(stream, mark)) break;
      this.#marks.delete(id);
    }
    this.#lastSeq = [...this.#marks.values()].at(-1)?.seq ?? 0;
    this.#trust(askedAt);
  }

  async #fetch(stream: Stream, { seq, stamp }: Mark): Promise<StoredMsg | undefined> {
    const message = await stream.get({ seq });
    return message?.timestamp === stamp ? message : undefined;
  }

  #trust(askedAt: number): void {
    this.#trustedUntil = Math.max(this.#trustedUntil, askedAt + TRUSTED_MS);
  }
}
