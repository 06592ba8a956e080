// Up to here, searching a list is cheaper than making a Set and hashing each object.
const SHORT_LIST = 24;

/** The objects that one walk of a value has met. */
export class SeenObjects {
  /** Most values hold one object or two, and need no list. */
  #first: object | undefined;
  #second: object | undefined;
  #all: object[] | Set<object> | undefined;

  /** False if it has been met before. */
  add(value: object): boolean {
    if (!this.#first) return Boolean((this.#first = value));
    if (!this.#second) return (this.#second = value) !== this.#first;
    const all = (this.#all ??= [this.#first, this.#second]);
    if (!Array.isArray(all)) return all.size < all.add(value).size;
    if (all.includes(value)) return false;
    if (all.push(value) > SHORT_LIST) this.#all = new Set(all);
    return true;
  }

  clear(): void {
    this.#first = this.#second = this.#all = undefined;
  }
}
