import { LinkedList, type ListNode } from '../platform/linked-list.ts';

type QueuedRun = () => Promise<unknown>;

interface Lane {
  readonly key: unknown;
  readonly tasks: LinkedList<QueuedRun>;
  place?: ListNode<Lane>;
}

/** What p-queue passes on from `add`. */
export interface LaneOptions {
  readonly lane?: unknown;
  /** Is given the function that takes the task out again, which says whether it was still there. */
  readonly holder?: { dequeue?: () => boolean };
}

/** A queue for p-queue in which lanes take turns, so that one busy sender does not hold up the rest. */
export class FairQueue {
  readonly #lanes = new Map<unknown, Lane>();
  readonly #order = new LinkedList<Lane>();
  size = 0;

  enqueue(task: QueuedRun, { lane: key, holder }: LaneOptions = {}): void {
    const lane = this.#lanes.get(key) ?? this.#addLane(key);
    const node = lane.tasks.add(task);
    if (holder) holder.dequeue = () => this.#remove(lane, node);
    this.size++;
  }

  dequeue(): QueuedRun | undefined {
    const lane = this.#order.first?.value;
    if (!lane) return undefined;
    const node = lane.tasks.first!;
    this.#remove(lane, node);
    if (lane.place!.next && this.#order.remove(lane.place!)) lane.place = this.#order.add(lane);
    return node.value;
  }

  #addLane(key: unknown): Lane {
    const lane: Lane = { key, tasks: new LinkedList() };
    lane.place = this.#order.add(lane);
    this.#lanes.set(key, lane);
    return lane;
  }

  #remove(lane: Lane, node: ListNode<QueuedRun>): boolean {
    if (!lane.tasks.remove(node)) return false;
    this.size--;
    if (lane.tasks.first) return true;
    this.#order.remove(lane.place!);
    return this.#lanes.delete(lane.key);
  }
}
