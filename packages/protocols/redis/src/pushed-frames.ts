import type { StoredFrame } from '@ipcm/protocol-base/network';

/**
 * The frames that came with their wake-ups, which spare a reader that keeps up its reads. They are
 * stored as well, so any of them may be forgotten. They always end with the latest wake-up.
 */
export class PushedFrames {
  #frames: StoredFrame[] = [];

  /** A wake-up is an id, a space and a frame; or it is empty. */
  add(wakeUp: Buffer): void {
    const space = wakeUp.indexOf(' ');
    const id = space < 0 ? NaN : Number(wakeUp.toString('latin1', 0, space));
    if (this.#frames.at(-1)?.id !== id - 1) this.#frames = [];
    if (id > 0) this.#frames.push({ id, frame: wakeUp.subarray(space + 1) });
  }

  /** The frames that follow `afterId`, or `undefined` if the server must be asked. */
  take(afterId: number, limit: number): StoredFrame[] | undefined {
    const frames = this.#frames.filter(({ id }) => id > afterId);
    // A reader starts over when its mailbox may have been replaced, and with it the ids.
    const follows = afterId > 0 && frames[0]?.id === afterId + 1;
    this.#frames = follows ? frames.splice(limit) : [];
    if (!follows) return undefined;
    return this.#frames.length > 0 ? frames : frames.with(-1, { ...frames.at(-1)!, isLast: true });
  }
}
