import { setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '@ipcm/protocol-base/network';
import type { NatsConnection } from '@nats-io/transport-node';
import { isLeaderless } from './failures.ts';

const ASK_AGAIN_MS = 1000;
const MAX_PAUSE_MS = 250;
// Newer servers drop their whole queue of requests when it reaches 10,000.
const REQUESTS_AT_ONCE = 32;

/**
 * Gets requests to JetStream answered. A cluster drops them without a word while it elects a leader,
 * and when two clients create one stream.
 */
export class Requests {
  readonly #connection: NatsConnection;
  readonly #ended: AbortSignal;
  readonly #timeoutMs: number;

  constructor(connection: NatsConnection, ended: AbortSignal, timeoutMs: number) {
    this.#connection = connection;
    this.#ended = ended;
    this.#timeoutMs = timeoutMs;
  }

  /** Asks until there is an answer, so the request must be safe to repeat. `isRepeat` says if it is one. */
  async ask<T>(request: (isRepeat: boolean) => Promise<T>, againMs = ASK_AGAIN_MS): Promise<T> {
    const giveUpAt = performance.now() + this.#timeoutMs;
    let asked = 0;
    for (let tries = 4; ; tries++) {
      this.#ended.throwIfAborted();
      try {
        const answer = await this.#firstAnswer(() => request(asked++ > 0), againMs);
        // The link may be at work on another connection by now.
        this.#ended.throwIfAborted();
        return answer;
      } catch (error) {
        if (!isLeaderless(error) || performance.now() > giveUpAt) throw error;
      }
      await sleep(backoff(tries, MAX_PAUSE_MS), undefined, { ref: false });
    }
  }

  // Earlier requests stay open, since a slow answer is as good as any. A ping comes before each
  // repeat, so that a busy event loop, a slow network or a stalled server causes none.
  #firstAnswer<T>(request: () => Promise<T>, againMs: number): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise<T>((resolve, reject) => {
      const send = (): void => {
        request().then(resolve, reject);
        timer = setTimeout(() => {
          this.#connection.flush().then(() => setImmediate(again), reject);
        }, againMs).unref();
      };
      const again = (): void => {
        if (this.#ended.aborted) reject(this.#ended.reason);
        else if (timer) send();
      };
      send();
    }).finally(() => {
      clearTimeout(timer);
      timer = undefined;
    });
  }
}

/** Like `Promise.all` over `map`, with a bounded number of requests out. */
export async function inBatches<T, R>(
  items: readonly T[],
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  for (let start = 0; start < items.length; start += REQUESTS_AT_ONCE) {
    results.push(...(await Promise.all(items.slice(start, start + REQUESTS_AT_ONCE).map(work))));
  }
  return results;
}
