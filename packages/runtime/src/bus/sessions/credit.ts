import type { SessionLimits } from '../wire/entries.ts';

/** How many KiB of one sender's messages a mailbox holds, whatever their count. */
export const WEIGHT_LIMIT = 16 * 1024;

/** Some messages: how many, and how many KiB. */
export interface Amount {
  count: number;
  weight: number;
}

/**
 * How much one sender has in one mailbox. A call's credit comes back when the call settles, so a reply
 * never arrives before it. The service returns that of the other messages as it gets through them.
 */
export class Credit {
  limit = Infinity;
  rejects = false;
  /** The messages that have been sent and not credited. */
  load = 0;
  /** False with a service of an earlier release, which returns the credit of calls too. */
  settles = false;
  /** The totals of the messages whose credit the service returns. */
  readonly sent: Amount = { count: 0, weight: 0 };
  readonly #returned: Amount = { count: 0, weight: 0 };
  #weight = 0;

  get isFull(): boolean {
    return this.load >= this.limit || this.#weight >= WEIGHT_LIMIT;
  }

  agree({ limit, overflow, settles = false }: SessionLimits): void {
    this.limit = limit;
    this.rejects = overflow === 'reject';
    this.settles = settles;
  }

  charge(weight: number, isCall: boolean): void {
    this.load++;
    this.#weight += weight;
    if (isCall && this.settles) return;
    this.sent.count++;
    this.sent.weight += weight;
  }

  settle(weight: number): void {
    if (!this.settles) return;
    this.load--;
    this.#weight -= weight;
  }

  /** With `total`, the amount is all that has been returned in this session, not only what is new. */
  take({ count, weight, total }: Amount & { total?: boolean }): void {
    const returned = this.#returned;
    if (total) [count, weight] = [count - returned.count, weight - returned.weight];
    returned.count += count;
    returned.weight += weight;
    this.load -= count;
    this.#weight -= weight;
  }
}
