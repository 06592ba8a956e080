import { isFull, isStreamFull } from './failures.ts';
import { OVERHEAD_BYTES } from './headroom.ts';

const MAX_BYTES = 1024 * 1024;
// What one link may write before it looks whether the reserve is still there.
const UNCHECKED_BYTES = 32 * 1024;

/** Where the reserve is kept. */
export interface ReserveSlot {
  isTaken(): Promise<boolean>;
  take(maxBytes: number): Promise<void>;
  release(): Promise<void>;
}

/**
 * Room in JetStream that mail may not take. A full account or server refuses every write to every
 * stream, so no reader could claim its address. Whoever finds it full gives the reserve up, and it
 * has to be taken again before more is sent.
 */
export class Reserve {
  readonly #slot: ReserveSlot;
  #uncheckedBytes = 0;
  #checking: Promise<void> | undefined;

  constructor(slot: ReserveSlot) {
    this.#slot = slot;
  }

  /** Writes mail or a large note, or throws if that would take the reserve. */
  async spare(
    bytes: number,
    where: 'bucket' | 'mail',
    write: () => Promise<unknown>,
  ): Promise<void> {
    try {
      this.#uncheckedBytes += bytes + OVERHEAD_BYTES;
      if (this.#uncheckedBytes > UNCHECKED_BYTES) await (this.#checking ??= this.#check(where));
      await write();
    } catch (error) {
      // The mail stream's own limit leaves the bucket its room.
      if (!isFull(error) || (where === 'mail' && isStreamFull(error))) throw error;
      this.#uncheckedBytes = Infinity;
      await this.#slot.release();
      throw error;
    }
  }

  /** Writes what a reader needs, with the reserve if need be. */
  async spend<T>(write: () => Promise<T>): Promise<T> {
    try {
      return await write();
    } catch (error) {
      if (!isFull(error)) throw error;
      await this.#slot.release();
      return write();
    }
  }

  async #check(where: 'bucket' | 'mail'): Promise<void> {
    try {
      if (!(await this.#slot.isTaken())) await this.#slot.take(MAX_BYTES);
      this.#uncheckedBytes = 0;
    } catch (error) {
      // Nor does a bucket that is full of notes take room from mail.
      if (where === 'bucket' || !isStreamFull(error)) throw error;
    } finally {
      this.#checking = undefined;
    }
  }
}
