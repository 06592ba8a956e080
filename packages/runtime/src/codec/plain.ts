import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  JsonBuilder,
  OPEN_ARRAY,
  OPEN_OBJECT,
} from './json-builder.ts';
import { maxDepthAt } from './limits.ts';
import { SeenObjects } from './seen-objects.ts';

const { isProxy } = process.getBuiltinModule('node:util').types;
const { hasOwnProperty } = Object.prototype;

export function isPlainNumber(value: number): boolean {
  return value === 0 ? 1 / value > 0 : Number.isFinite(value);
}

/**
 * Checks a value and writes it in one walk, in about the time that `JSON.stringify` takes to only
 * write it. Each method gives false if the value is not plain.
 */
class PlainWriter {
  readonly #text = new JsonBuilder();
  #maxBytes = 0;
  /** JSON would make two objects of one that appears twice, and never finish a cycle. */
  readonly #seen = new SeenObjects();
  #busy = false;

  /** Gives the builder, for the text to be taken at once. */
  write(value: unknown, root: string, maxBytes: number): JsonBuilder | undefined {
    // A getter of the value that is being written has sent a message of its own.
    if (this.#busy) return undefined;
    this.#text.truncate(0);
    this.#busy = true;
    this.#maxBytes = maxBytes;
    let plain = false;
    try {
      const depth = maxDepthAt(root);
      // Arguments are only ever spread, so nothing about their array matters but its items.
      plain =
        root === 'args' && Array.isArray(value)
          ? this.#items(value, depth - 1)
          : this.#value(value, depth);
    } catch {
      // A getter threw, and the writer will say which.
    }
    this.#busy = false;
    this.#seen.clear();
    if (plain && this.#text.length <= maxBytes) return this.#text;
    this.#text.truncate(0);
    return undefined;
  }

  #value(value: unknown, depth: number): boolean {
    const text = this.#text;
    if (typeof value === 'string') return this.#string(value);
    if (typeof value === 'number') {
      if (!isPlainNumber(value)) return false;
      text.number(value);
    } else if (value === null || typeof value === 'boolean') text.literal(value);
    else return typeof value === 'object' && depth > 0 && this.#object(value, depth - 1);
    return true;
  }

  // The limit stops a value that repeats one long string before its text fills the heap.
  #string(value: string): boolean {
    if (this.#text.length + value.length > this.#maxBytes) return false;
    this.#text.string(value);
    return true;
  }

  #object(value: object, depth: number): boolean {
    if (isProxy(value) || !this.#seen.add(value)) return false;
    const prototype: unknown = Object.getPrototypeOf(value);
    const plain = Array.isArray(value)
      ? prototype === Array.prototype &&
        this.#items(value, depth) &&
        // Finds named properties without making a string of each index, as `Object.keys` would.
        Object.values(value).length === value.length
      : prototype === Object.prototype && this.#fields(value, depth);
    return plain && Object.getOwnPropertySymbols(value).length === 0;
  }

  #items(items: unknown[], depth: number): boolean {
    this.#text.mark(OPEN_ARRAY);
    for (let index = 0; index < items.length; index++) {
      if (index > 0) this.#text.mark(COMMA);
      if (this.#text.length > this.#maxBytes || !this.#value(items[index], depth)) return false;
    }
    this.#text.mark(CLOSE_ARRAY);
    return true;
  }

  #fields(value: object, depth: number): boolean {
    const text = this.#text;
    let before = OPEN_OBJECT;
    for (const key in value) {
      // V8 answers this form for nothing within a for-in, and `Object.hasOwn` at full price.
      if (!hasOwnProperty.call(value, key)) continue;
      if (text.length + key.length > this.#maxBytes) return false;
      text.name(before, key, COLON);
      before = COMMA;
      if (!this.#value(value[key as never], depth)) return false;
    }
    if (before === OPEN_OBJECT) text.mark(OPEN_OBJECT);
    text.mark(CLOSE_OBJECT);
    return true;
  }
}

const writer = new PlainWriter();

/**
 * The JSON text of a value that `JSON.parse` gives back equal, or else `undefined`. Nearly every
 * message passes here, so it keeps no path and gives no reason: the writer finds those if it must.
 */
export function plainJson(value: unknown, root: string, maxBytes: number): JsonBuilder | undefined {
  return writer.write(value, root, maxBytes);
}
