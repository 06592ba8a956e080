import { byteSize } from '../../codec/codec.ts';
import { deferred, type Deferred } from '../../platform/deferred.ts';
import { Hold } from '../../platform/keep-alive.ts';
import { LinkedList, type ListNode } from '../../platform/linked-list.ts';
import { snapshot } from '../wire/entries.ts';
import type { Member } from './members.ts';
import type { Outgoing } from './outgoing.ts';

/** A place in the order of a route. */
export interface Waiting {
  /** Unset for a place that is only being kept. */
  readonly item: Outgoing | undefined;
  readonly bytes: number;
  /** Only a lookup that began after this one can show that the name is not there. */
  readonly lookup: number;
  node?: ListNode<Waiting>;
}

/** The work that waits in one route. It keeps the program alive. */
export class WaitingWork {
  readonly queue = new LinkedList<Waiting>();
  /** Work that waits for one replica, set aside so that the others go on. */
  readonly parked = new Map<Member, LinkedList<Waiting>>();
  count = 0;
  bytes = 0;
  readonly #hold = new Hold();
  #emptied: Deferred<void> | undefined;

  get all(): Waiting[] {
    return [...this.parked.values(), this.queue].flatMap((list) => list.values());
  }

  add(item: Outgoing | undefined, lookup: number, before?: Waiting): Waiting {
    const bytes = item ? byteSize((item.payload = snapshot(item.payload))) : 0;
    const waiting: Waiting = { item, bytes, lookup };
    waiting.node = this.queue.add(waiting, before?.node);
    this.count++;
    this.bytes += bytes;
    this.#hold.set(true);
    return waiting;
  }

  park(waiting: Waiting, member: Member): void {
    if (!this.parked.has(member)) this.parked.set(member, new LinkedList());
    waiting.node!.list!.remove(waiting.node!);
    waiting.node = this.parked.get(member)!.add(waiting);
  }

  remove({ node, item, bytes }: Waiting): void {
    if (!node!.list?.remove(node!)) return;
    if (item) item.withdraw = undefined;
    this.bytes -= bytes;
    if (--this.count > 0) return;
    this.parked.clear();
    this.#hold.set(false);
    this.#emptied?.resolve();
    this.#emptied = undefined;
  }

  async emptied(): Promise<void> {
    if (this.count > 0) await (this.#emptied ??= deferred()).promise;
  }
}
