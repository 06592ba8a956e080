import { setImmediate } from 'node:timers';
import type { Inbox } from '@ipcm/protocol-base';
import { Patience } from './patience.ts';
import type { Ring } from './ring.ts';

interface Source {
  readonly ring: Ring;
  wait?: Promise<void>;
}

/** Reads the rings that lead to one link: by polling just after traffic, and otherwise when rung. */
export class Poller {
  readonly #deliver: (frame: Uint8Array) => void;
  /** Oldest first, so that the last frames of a holder come before those of its successor. */
  readonly #sources = new Set<Source>();
  readonly #patience = new Patience();
  /** 0 while asleep. */
  #pollsLeft = 0;

  constructor(inbox: Inbox) {
    this.#deliver = (frame) => inbox.frame(frame);
  }

  add(ring: Ring): void {
    this.#sources.add({ ring });
    this.expectTraffic();
  }

  expectTraffic(): void {
    if (this.#pollsLeft === 0) {
      for (const { ring } of this.#sources) ring.dataBell.disarm();
      this.#patience.beginSpell();
      setImmediate(this.#poll);
    }
    this.#pollsLeft = this.#patience.polls;
  }

  /** Delivers all whole frames. The part of a frame that a closed ring ends with goes with it. */
  drain(): void {
    for (const source of this.#sources) {
      // Asked first, because the writer may write and close between the two steps.
      if (source.ring.closed) this.#sources.delete(source);
      if (source.ring.unread === 0) continue;
      if (this.#pollsLeft > 0 && this.#pollsLeft < this.#patience.polls) this.#patience.paidOff();
      this.expectTraffic();
      source.ring.read(this.#deliver);
    }
  }

  close(): void {
    for (const { ring } of this.#sources) ring.close();
    this.#sources.clear();
  }

  readonly #poll = (): void => {
    this.drain();
    if (--this.#pollsLeft > 0) setImmediate(this.#poll);
    else this.#sleep();
  };

  #sleep(): void {
    this.#patience.ranOut();
    for (const source of this.#sources) {
      const { ring } = source;
      ring.dataBell.arm();
      if (ring.unread > 0 || ring.closed) return this.expectTraffic();
      source.wait ??= ring.dataBell.wait().then(() => {
        source.wait = undefined;
        this.expectTraffic();
      });
    }
  }
}
