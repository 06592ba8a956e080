import { type Inbox, Vigil } from '@ipcm/protocol-base';
import type { Ring } from './ring.ts';

interface Source {
  readonly ring: Ring;
  wait?: Promise<void>;
}

/** Reads the rings that lead to one link: by polling just after traffic, and otherwise when woken. */
export class Poller {
  readonly #deliver: (frame: Uint8Array) => void;
  /** Oldest first, so that the last frames of a holder come before those of its successor. */
  readonly #sources = new Set<Source>();
  /** Where the next frame most likely comes from. */
  #lastHeard: Ring | undefined;
  readonly #vigil: Vigil;

  constructor(inbox: Inbox, polling: boolean) {
    const hooks = {
      look: () => this.drain(),
      glance: () => (this.#lastHeard?.unread ?? 1) > 0,
      sleep: () => this.#sleep(),
    };
    this.#vigil = new Vigil(hooks, polling);
    this.#deliver = (frame) => inbox.frame(frame);
  }

  add(ring: Ring): void {
    this.#sources.add({ ring });
    this.expectTraffic();
  }

  expectTraffic(): void {
    this.#disarm();
    this.#vigil.expect();
  }

  /** Delivers all whole frames. The part of a frame that a closed ring ends with goes with it. */
  drain(): void {
    for (const source of this.#sources) {
      // Asked first, because the writer may write and close between the two steps.
      if (source.ring.closed) this.#sources.delete(source);
      if (source.ring.unread === 0) continue;
      this.#disarm();
      this.#lastHeard = source.ring;
      this.#vigil.heard();
      source.ring.read(this.#deliver);
    }
  }

  close(): void {
    for (const { ring } of this.#sources) ring.close();
    this.#sources.clear();
    this.#lastHeard = undefined;
  }

  #disarm(): void {
    if (!this.#vigil.isAwake) for (const { ring } of this.#sources) ring.dataWakeup.disarm();
  }

  #sleep(): void {
    for (const source of this.#sources) {
      const { ring } = source;
      ring.dataWakeup.arm();
      if (ring.unread > 0 || ring.closed) return this.expectTraffic();
      source.wait ??= ring.dataWakeup.wait().then(() => {
        source.wait = undefined;
        this.expectTraffic();
      });
    }
  }
}
