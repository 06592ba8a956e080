import { bytesOf } from '../byte-builder.ts';
import { define } from '../kind.ts';
import { maxDepthAt } from '../limits.ts';
import {
  ARRAY,
  BIGINT,
  DATE,
  DOUBLE,
  FALSE,
  INTEGER,
  LATIN1,
  MAP,
  NULL,
  OBJECT,
  type Packed,
  REGEXP,
  SET,
  TRUE,
  UNDEFINED,
  UTF16,
} from './format.ts';
import { SHORT_STRING, shortString } from './short-strings.ts';

const SHORT_ARRAY = 1024;
// V8 makes a hash table of an object that is assigned more keys than this, unless it has met its like.
const MANY_KEYS = 16;

interface KnownShape {
  readonly keys: readonly string[];
  /** Whether it has a key such as `__proto__`, to which assignment would do something else. */
  readonly shadows: boolean;
  isNew: boolean;
}

/** Reads the packed values that lie in one frame. It trusts nothing there, and throws for nonsense. */
export class PackedReader {
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #shapes = new Map<number, KnownShape>();
  #at = 0;
  #end = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Takes `ShapeDefinition`s, which hold for the values that are read from now on. */
  learn(definitions: unknown): void {
    for (const definition of definitions as unknown[][]) {
      const keys = definition.slice(1) as string[];
      let shadows = false;
      for (const key of keys) {
        if (typeof key !== 'string') throw new TypeError('a key is not a string');
        shadows ||= key in Object.prototype;
      }
      this.#shapes.set(definition[0] as number, { keys, shadows, isNew: true });
    }
  }

  read(start: number, end: number): unknown {
    this.#at = start;
    this.#end = Math.min(end, this.#bytes.length);
    const value = this.#value(maxDepthAt('args'));
    if (this.#at !== end) throw new RangeError('it has bytes left over');
    return value;
  }

  #value(depth: number): unknown {
    const tag = this.#bytes[this.#skip(1)]!;
    switch (tag) {
      case NULL:
        return null;
      case FALSE:
        return false;
      case TRUE:
        return true;
      case UNDEFINED:
        return undefined;
      case INTEGER:
        return this.#view.getInt32(this.#skip(4), true);
      case DOUBLE:
        return this.#view.getFloat64(this.#skip(8), true);
      case BIGINT:
        return this.#view.getBigInt64(this.#skip(8), true);
      case LATIN1:
        return this.#latin1();
      case UTF16:
        return this.#bytes.toString('utf16le', this.#skip(this.#count()), this.#at);
    }
    if (depth === 0) throw new RangeError('it is nested too deep');
    if (tag === OBJECT) return this.#object(depth - 1);
    return tag === ARRAY ? this.#items(depth - 1) : this.#builtIn(tag, depth - 1);
  }

  #latin1(): string {
    const start = this.#skip(this.#count());
    const end = this.#at;
    if (end - start <= SHORT_STRING) return shortString(this.#bytes, start, end);
    return this.#bytes.toString('latin1', start, end);
  }

  #object(depth: number): object {
    const shape = this.#shapes.get(this.#view.getUint16(this.#skip(2), true));
    if (!shape) throw new TypeError('an object has no shape');
    const { keys } = shape;
    const object: Record<string, unknown> = {};
    if (shape.shadows || (shape.isNew && keys.length > MANY_KEYS)) {
      shape.isNew = false;
      for (const key of keys) define(object, key, this.#value(depth), true);
    } else for (let at = 0; at < keys.length; at++) object[keys[at]!] = this.#value(depth);
    return object;
  }

  #items(depth: number): unknown[] {
    const count = this.#count();
    // The count may be nonsense, so only a short array is given its room at once.
    const items: unknown[] = count <= SHORT_ARRAY ? new Array(count) : [];
    for (let at = 0; at < count; at++) items[at] = this.#value(depth);
    return items;
  }

  #builtIn(tag: number, depth: number): object {
    if (tag === DATE) return new Date(this.#view.getFloat64(this.#skip(8), true));
    if (tag === SET) return new Set(this.#items(depth));
    if (tag === REGEXP) return new RegExp(String(this.#value(0)), String(this.#value(0)));
    if (tag !== MAP) throw new TypeError('it holds an unknown kind of value');
    const map = new Map<unknown, unknown>();
    for (let left = this.#count(); left > 0; left--)
      map.set(this.#value(depth), this.#value(depth));
    return map;
  }

  #count(): number {
    return this.#view.getUint32(this.#skip(4), true);
  }

  /** Gives the index of the next so many bytes, and moves past them. */
  #skip(count: number): number {
    const at = this.#at;
    if (count > this.#end - at) throw new RangeError('it is cut short');
    this.#at = at + count;
    return at;
  }
}

/** The value again, for a sender that turns out to need it as text. */
export function unpackValue(packed: Packed): unknown {
  const reader = new PackedReader(bytesOf(packed));
  reader.learn([...new Set(packed.shapes)].map((shape) => shape.definition));
  return reader.read(0, packed.length);
}
