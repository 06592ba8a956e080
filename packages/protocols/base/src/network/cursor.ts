import type { Mail } from '../contract.ts';
import type { StoredFrame } from './store.ts';

/** Remembers which frames of a mailbox a link has given out. A receipt is the frame itself. */
export class Cursor {
  #afterId = 0;
  #given = new Map<number, StoredFrame>();

  get afterId(): number {
    return this.#afterId;
  }

  /** Moves past the frames, and gives those that are not out already. */
  advance(frames: readonly StoredFrame[]): Mail[] {
    this.#afterId = frames.at(-1)?.id ?? this.#afterId;
    const fresh = frames.filter(({ id }) => !this.#given.has(id));
    for (const stored of fresh) this.#given.set(stored.id, stored);
    return fresh.map((stored) => ({ frame: stored.frame, receipt: stored, isLast: stored.isLast }));
  }

  /** The ids of those receipts whose frames are still in the store. */
  idsOf(receipts: readonly unknown[]): number[] {
    return (receipts as StoredFrame[])
      .filter((stored) => this.#given.get(stored.id) === stored)
      .map(({ id }) => id);
  }

  forget(ids: readonly number[]): void {
    for (const id of ids) this.#given.delete(id);
  }

  /**
   * Starts over, for a store that may have lost its last writes and so may use their ids again. A
   * frame that is out keeps its receipt only if the store still has the same bytes under its id.
   */
  async reconcile(read: (afterId: number) => Promise<StoredFrame[]>): Promise<void> {
    const confirmed = new Map<number, StoredFrame>();
    const lastId = [...this.#given.keys()].reduce((a, b) => Math.max(a, b), 0);
    for (let afterId = 0; afterId < lastId;) {
      const frames = await read(afterId);
      for (const { id, frame } of frames) {
        const given = this.#given.get(id);
        if (given && Buffer.compare(given.frame, frame) === 0) confirmed.set(id, given);
      }
      afterId = frames.at(-1)?.id ?? lastId;
    }
    this.#given = confirmed;
    this.#afterId = 0;
  }
}
