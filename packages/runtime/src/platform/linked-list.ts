/** Where a value stands in a `LinkedList`. */
export interface ListNode<T> {
  readonly value: T;
  list: LinkedList<T> | undefined;
  previous: ListNode<T> | undefined;
  next: ListNode<T> | undefined;
}

/** A queue that a value can leave from anywhere, as a call does when it is cancelled. */
export class LinkedList<T> {
  first: ListNode<T> | undefined;
  #last: ListNode<T> | undefined;

  /** At the end, or in front of `next`. */
  add(value: T, next?: ListNode<T>): ListNode<T> {
    const previous = next ? next.previous : this.#last;
    const node = { value, list: this, previous, next };
    if (previous) previous.next = node;
    else this.first = node;
    if (next) next.previous = node;
    else this.#last = node;
    return node;
  }

  /** False if it is not in this list. */
  remove(node: ListNode<T>): boolean {
    if (node.list !== this) return false;
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    node.list = node.previous = node.next = undefined;
    return true;
  }

  values(): T[] {
    const values: T[] = [];
    for (let node = this.first; node; node = node.next) values.push(node.value);
    return values;
  }
}
