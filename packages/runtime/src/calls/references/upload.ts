import { ITEM, RESULT, STREAM_WINDOW } from '../../bus/wire/entries.ts';
import { Queue } from '../../platform/queue.ts';
import { summaryOf, warn } from '../../platform/report.ts';
import { type UploadSource, uploadSourceOf } from './upload-source.ts';

const WINDOW_BYTES = 2 * 2 ** 20;

/** How the caller answers one question of a handler. */
export interface Answering {
  /** Gives the size. Throws if the value cannot travel. `number` is its place in a stream. */
  send(kind: typeof ITEM | typeof RESULT, value: unknown, number?: number): number;
  fail(error: unknown): void;
}

/** The writing end of a stream that is an argument. It stays a window ahead of the handler. */
export class Upload {
  readonly #source: UploadSource;
  /** The sizes of the items that the handler has not taken yet. */
  readonly #ahead = new Queue<number>();
  #bytesAhead = 0;
  #sent = 0;
  #phase: 'idle' | 'reading' | 'ended' = 'idle';

  constructor(stream: AsyncIterable<unknown>) {
    this.#source = uploadSourceOf(stream);
  }

  /** The handler has taken `count` more items, and wants the next. */
  async pull(count: number, to: Answering): Promise<void> {
    for (; count > 0; count--) this.#bytesAhead -= this.#ahead.shift() ?? 0;
    if (this.#phase !== 'idle') return;
    this.#phase = 'reading';
    try {
      while (this.#ahead.size < STREAM_WINDOW && this.#bytesAhead < WINDOW_BYTES) {
        const { done, value } = await this.#source.next();
        if (this.#hasEnded) return;
        if (done) return void ((this.#phase = 'ended'), to.send(RESULT, undefined, ++this.#sent));
        const bytes = to.send(ITEM, value, ++this.#sent);
        this.#ahead.push(bytes);
        this.#bytesAhead += bytes;
      }
      this.#phase = 'idle';
    } catch (error) {
      if (this.#hasEnded) return;
      to.fail(error);
      this.close(true);
    }
  }

  close(hasFailed = false): void {
    if (this.#hasEnded) return;
    this.#phase = 'ended';
    (async () => this.#source.close())().catch(
      (error) => hasFailed || warn(`A stream that was sent failed to close: ${summaryOf(error)}`),
    );
  }

  get #hasEnded(): boolean {
    return this.#phase === 'ended';
  }
}
