import { hasCode } from '@ipcm/protocol-base';
import { Connection, LEAVING_PATIENCE_MS } from '../bus/connection.ts';
import type { Endpoint } from '../bus/endpoint.ts';
import { forwardMail } from '../bus/stored/forwarding.ts';
import { real, settlesWithin, type Timer } from '../platform/clock.ts';
import { coalesced } from '../platform/deferred.ts';
import { printable, summaryOf, warn } from '../platform/report.ts';

// A sender may write to a retired mailbox until the news reaches it, so each is looked at again, ever
// more rarely, and removed only when it has stayed empty for a minute.
const LOOK_AGAIN_MS = { first: 500, last: 32_000 };

/** Moves to a service's living replicas the mail that is left with those that are gone for good. */
export class RetiredMail {
  readonly #endpoint: Endpoint;
  readonly #name: string;
  readonly #isReader: (slot: number) => boolean | undefined;
  readonly #closing = new AbortController();
  #timer: Timer | undefined;
  #pauseMs = 0;

  /** `isReader` says whether a slot is one of ours. It gives `undefined` while none of ours takes mail. */
  constructor(endpoint: Endpoint, name: string, isReader: (slot: number) => boolean | undefined) {
    this.#endpoint = endpoint;
    this.#name = name;
    this.#isReader = isReader;
  }

  /** Never rejects. */
  readonly forward = coalesced(async () => {
    const { signal } = this.#closing;
    real.clearTimeout(this.#timer);
    try {
      if (signal.aborted || !(await this.#forwardAll(signal))) return void (this.#pauseMs = 0);
    } catch (error) {
      // Another program of the group is at it, or has taken the slot.
      if (!signal.aborted && !hasCode(error, 'ERR_IPCM_NAME_TAKEN'))
        warn(
          `Could not move the mail of a replica of ${printable(this.#name)}: ${summaryOf(error)}`,
        );
    }
    this.#pauseMs = Math.min(this.#pauseMs * 2 || LOOK_AGAIN_MS.first, LOOK_AGAIN_MS.last);
    if (!signal.aborted) this.#timer = real.setTimeout(this.forward, this.#pauseMs).unref();
  });

  async close(): Promise<void> {
    this.#closing.abort();
    await settlesWithin(this.forward(), LEAVING_PATIENCE_MS);
  }

  /** Removes every mailbox of the name. Nobody will ever ask for a name that we made up. */
  async removeAll(): Promise<void> {
    const { bus, roster, peer } = this.#endpoint;
    const unheld = roster.unheld(this.#name);
    if (!(await settlesWithin(unheld, LEAVING_PATIENCE_MS))) return;
    for (const { address } of await unheld) {
      const mailbox = await new Connection(bus, address).open({ ...peer, hidden: true }, false);
      await mailbox.close(0);
    }
  }

  /** False if there is no such mailbox. */
  async #forwardAll(signal: AbortSignal): Promise<boolean> {
    const { roster, reservations } = this.#endpoint;
    const isLeft = ({ slot }: { slot: number }): boolean => this.#isReader(slot) === false;
    if (!(await roster.unheld(this.#name)).some(isLeft)) return false;
    const reserved = await reservations.of(this.#name);
    for (const mailbox of await roster.unheld(this.#name)) {
      if (reserved.has(mailbox.slot) || !isLeft(mailbox) || signal.aborted) continue;
      const removeIfEmpty = mailbox.retired === true && this.#pauseMs === LOOK_AGAIN_MS.last;
      const onProgress = (): void => void (this.#pauseMs = 0);
      await forwardMail(this.#endpoint, mailbox, { signal, removeIfEmpty, onProgress });
      if (!mailbox.retired) onProgress();
    }
    return true;
  }
}
