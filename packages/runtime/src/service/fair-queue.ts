import { Queue } from '../platform/queue.ts';

type Run = () => Promise<unknown>;

export interface LaneOption {
  readonly lane?: unknown;
  readonly [option: string]: unknown;
}

/** A queue for p-queue in which lanes take turns, so that one busy sender does not hold up the rest. */
export class FairQueue {
  readonly #lanes = new Map<unknown, Queue<Run>>();
  readonly #rota = new Queue<unknown>();
  size = 0;

  enqueue(run: Run, options?: LaneOption): void {
    const lane = options?.lane;
    let waiting = this.#lanes.get(lane);
    if (!waiting) {
      this.#lanes.set(lane, (waiting = new Queue()));
      this.#rota.push(lane);
    }
    waiting.push(run);
    this.size++;
  }

  dequeue(): Run | undefined {
    if (this.size === 0) return undefined;
    const lane = this.#rota.shift();
    const waiting = this.#lanes.get(lane)!;
    if (waiting.size > 1) this.#rota.push(lane);
    else this.#lanes.delete(lane);
    this.size--;
    return waiting.shift();
  }
}
