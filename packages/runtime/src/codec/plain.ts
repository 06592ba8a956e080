import { maxDepthAt } from './limits.ts';

const { isProxy } = process.getBuiltinModule('node:util').types;

// Up to here, searching a list is cheaper than making a Set and hashing each object.
const SHORT_LIST = 24;

/**
 * The JSON text of a value that `JSON.parse` gives back equal, or else `undefined`. Nearly every
 * message passes here, so it keeps no path and gives no reason: the writer finds those if it must.
 */
export function plainText(value: unknown, root: string, maxBytes: number): string | undefined {
  if (typeof value === 'number') return isPlainNumber(value) ? `${value}` : undefined;
  try {
    const check = new PlainCheck(maxBytes);
    const depth = maxDepthAt(root);
    // Arguments are only ever spread, so nothing about their array matters but its items.
    const plain =
      root === 'args' && Array.isArray(value)
        ? check.acceptsItems(value, depth - 1)
        : check.accepts(value, depth);
    return plain ? JSON.stringify(value) : undefined;
  } catch {
    // A getter threw, and the writer will say which.
    return undefined;
  }
}

export function isPlainNumber(value: number): boolean {
  return value === 0 ? 1 / value > 0 : Number.isFinite(value);
}

class PlainCheck {
  /** Stops a value that repeats one long string before its text fills the heap. */
  #room: number;
  /** Most values hold one object, and need no list. */
  #first: object | undefined;
  #seen: object[] | Set<object> | undefined;

  constructor(room: number) {
    this.#room = room;
  }

  accepts(value: unknown, depth: number): boolean {
    if (typeof value === 'string') return (this.#room -= value.length) >= 0;
    if (typeof value === 'number') return isPlainNumber(value);
    if (typeof value !== 'object') return typeof value === 'boolean';
    return value === null || (depth > 0 && this.#acceptsObject(value, depth - 1));
  }

  acceptsItems(items: unknown[], depth: number): boolean {
    for (let i = 0; i < items.length; i++) if (!this.accepts(items[i], depth)) return false;
    return true;
  }

  #acceptsObject(value: object, depth: number): boolean {
    if (isProxy(value) || !this.#isNew(value)) return false;
    if ((value as { toJSON?: unknown }).toJSON !== undefined) return false;
    if (Array.isArray(value)) {
      if (Object.getPrototypeOf(value) !== Array.prototype) return false;
      if (!this.acceptsItems(value, depth)) return false;
      // Finds named properties without making a string of each index, as `Object.keys` would.
      if (Object.values(value).length !== value.length) return false;
    } else {
      if (Object.getPrototypeOf(value) !== Object.prototype) return false;
      for (const key in value) if (!this.accepts(value[key as never], depth)) return false;
    }
    return Object.getOwnPropertySymbols(value).length === 0;
  }

  /** JSON would make two objects of one that appears twice, and never finish a cycle. */
  #isNew(value: object): boolean {
    if (!this.#first) return Boolean((this.#first = value));
    const seen = (this.#seen ??= [this.#first]);
    if (!Array.isArray(seen)) return seen.size < seen.add(value).size;
    if (seen.includes(value)) return false;
    if (seen.push(value) > SHORT_LIST) this.#seen = new Set(seen);
    return true;
  }
}
