// A queue that runs empty keeps an array up to this long, so that one which is in constant use makes no garbage.
const KEPT_LENGTH = 64;

/** First in, first out. `Array.shift` moves every element once an array is long. */
export class Queue<T> {
  #items: (T | undefined)[] = [];
  #head = 0;
  #tail = 0;

  get size(): number {
    return this.#tail - this.#head;
  }

  get first(): T | undefined {
    return this.#items[this.#head];
  }

  push(item: T): void {
    this.#items[this.#tail++] = item;
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head++] = undefined;
    if (this.#tail > KEPT_LENGTH && this.#head * 2 >= this.#tail) this.#restart(this.values());
    else if (this.size === 0) this.#head = this.#tail = 0;
    return item;
  }

  /** The first items, which stay in the queue. */
  values(most = Infinity): T[] {
    return this.#items.slice(this.#head, Math.min(this.#head + most, this.#tail)) as T[];
  }

  /** Empties the queue. */
  drain(): T[] {
    const items = this.values();
    this.#restart([]);
    return items;
  }

  #restart(items: T[]): void {
    this.#items = items;
    this.#head = 0;
    this.#tail = items.length;
  }
}
