import { registry } from '../classes.ts';
import { maxDepthAt } from '../limits.ts';
import { SeenObjects } from '../seen-objects.ts';
import { PackedBuilder } from './builder.ts';
import {
  ARRAY,
  DATE,
  FALSE,
  MAP,
  NULL,
  OBJECT,
  type Packed,
  REGEXP,
  SET,
  TRUE,
  UNDEFINED,
} from './format.ts';
import { type Shape, Shapes } from './shapes.ts';

const { isProxy } = process.getBuiltinModule('node:util').types;
const { hasOwnProperty } = Object.prototype;
// Taken now, because a test may install a fake clock later.
const datePrototype = Date.prototype;

// What the parts of a value take in its text, roughly. `around` is for quotes or brackets, and a comma.
const TEXT_SIZE = { around: 3, literal: 5, tagged: 20 } as const;
// The text can be this many times as long as that, as it is for `\u0000`.
const MAX_GROWTH = 6;
const NO_SHAPES: Shape[] = [];

// A small whole number takes about a digit for every four bits.
const numberSize = (value: number): number =>
  Object.is(value >>> 0, value) ? 2 + ((32 - Math.clz32(value)) >> 2) : 8;

/**
 * Checks a value and packs it in one walk. Each method gives false for what the packed form lacks. It
 * refuses nothing, since the value then goes as text, whose writer finds the reason if there is one.
 */
class PackedWriter {
  readonly #out: PackedBuilder;
  readonly #shapes: Shapes;
  readonly #seen = new SeenObjects();
  #used = NO_SHAPES;
  readonly #maxTextSize: number;
  #textSize = TEXT_SIZE.around as number;

  constructor(out: PackedBuilder, shapes: Shapes, maxBytes: number) {
    this.#out = out;
    this.#shapes = shapes;
    this.#maxTextSize = Math.floor(maxBytes / MAX_GROWTH);
  }

  write(value: unknown, root: string): Packed | undefined {
    const out = this.#out;
    const depth = maxDepthAt(root);
    try {
      // Arguments are only ever spread, so nothing about their array matters but its items.
      const isWhole =
        root === 'args' && Array.isArray(value)
          ? this.#items(value, depth - 1)
          : this.#value(value, depth);
      if (isWhole && this.#fits(0)) return out.take(this.#used, this.#textSize);
    } catch {
      // A getter threw, or an object only inherits from a built-in class.
    }
    out.truncate(0);
    return undefined;
  }

  #value(value: unknown, depth: number): boolean {
    const out = this.#out;
    if (typeof value === 'string') {
      if (!this.#fits(value.length + TEXT_SIZE.around)) return false;
      out.string(value);
      return true;
    }
    if (typeof value === 'number') {
      out.number(value);
      return this.#fits(numberSize(value));
    }
    if (typeof value === 'boolean') out.mark(value ? TRUE : FALSE);
    else if (value === null) out.mark(NULL);
    else if (typeof value === 'object') return depth > 0 && this.#object(value, depth - 1);
    else if (value === undefined) out.mark(UNDEFINED);
    else return typeof value === 'bigint' && this.#bigint(value);
    return this.#fits(TEXT_SIZE.literal);
  }

  #fits(textSize: number): boolean {
    return (this.#textSize += textSize) <= this.#maxTextSize;
  }

  #bigint(value: bigint): boolean {
    this.#out.bigint(value);
    return BigInt.asIntN(64, value) === value && this.#fits(TEXT_SIZE.tagged);
  }

  #object(value: object, depth: number): boolean {
    if (isProxy(value) || !this.#seen.add(value) || !this.#fits(TEXT_SIZE.around)) return false;
    const prototype = Object.getPrototypeOf(value) as object;
    if (Array.isArray(value)) {
      if (prototype !== Array.prototype || !this.#items(value, depth)) return false;
      // Finds named properties without making a string of each index, as `Object.keys` would.
      if (Object.values(value).length !== value.length) return false;
    } else if (prototype !== Object.prototype) return this.#builtIn(value, prototype, depth);
    else if (!this.#fields(value, depth)) return false;
    return Object.getOwnPropertySymbols(value).length === 0;
  }

  #items(items: unknown[], depth: number): boolean {
    const place = this.#out.open(ARRAY, 4);
    let index = 0;
    for (; index < items.length; index++) {
      const item = items[index];
      if (item === undefined && !Object.hasOwn(items, index)) return false;
      if (!this.#value(item, depth)) return false;
    }
    this.#out.setCount(place, index);
    return true;
  }

  #fields(value: object, depth: number): boolean {
    const place = this.#out.open(OBJECT, 2);
    let shape: Shape | undefined = this.#shapes.empty;
    for (const key in value) {
      // V8 answers this form for nothing within a for-in, and `Object.hasOwn` at full price.
      if (!hasOwnProperty.call(value, key)) continue;
      this.#textSize += key.length + TEXT_SIZE.around;
      shape = this.#shapes.extend(shape, key);
      if (!shape || !this.#value(value[key as never], depth)) return false;
    }
    this.#out.setId(place, shape.id);
    if (this.#used === NO_SHAPES) this.#used = [shape];
    else if (this.#used[this.#used.length - 1] !== shape) this.#used.push(shape);
    return true;
  }

  /** Only one that has no properties of its own, but for the `lastIndex` of a RegExp. */
  #builtIn(value: object, prototype: object, depth: number): boolean {
    const out = this.#out;
    this.#textSize += TEXT_SIZE.tagged;
    const hasOnly = (count: number): boolean =>
      !registry.byPrototype.has(prototype) && Reflect.ownKeys(value).length === count;
    if (prototype === Set.prototype) return hasOnly(0) && this.#set(value as never, depth);
    if (prototype === Map.prototype) return hasOnly(0) && this.#map(value as never, depth);
    if (prototype === datePrototype && hasOnly(0)) {
      out.double(DATE, (value as Date).getTime());
      return true;
    }
    if (prototype !== RegExp.prototype || !hasOnly(1)) return false;
    const { source, flags, lastIndex } = value as RegExp;
    out.mark(REGEXP);
    return Object.is(lastIndex, 0) && this.#value(source, 0) && this.#value(flags, 0);
  }

  #set(set: Set<unknown>, depth: number): boolean {
    const items = [...set];
    this.#out.setCount(this.#out.open(SET, 4), items.length);
    return items.every((item) => this.#value(item, depth));
  }

  #map(map: Map<unknown, unknown>, depth: number): boolean {
    const keys = [...map.keys()];
    const values = [...map.values()];
    this.#out.setCount(this.#out.open(MAP, 4), keys.length);
    return keys.every((key, at) => this.#value(key, depth) && this.#value(values[at], depth));
  }
}

// A writer borrows this. A getter that sends a message meanwhile finds none, and that goes as text.
let spare: PackedBuilder | undefined = new PackedBuilder();
let shapes = new Shapes();

/** The packed form of a value that is sure to arrive equal and to fit `maxBytes`, or else `undefined`. */
export function pack(value: unknown, root: string, maxBytes: number): Packed | undefined {
  const out = spare;
  if (!out) return undefined;
  if (shapes.isFull) shapes = new Shapes();
  out.truncate(0);
  spare = undefined;
  try {
    return new PackedWriter(out, shapes, maxBytes).write(value, root);
  } finally {
    spare = out;
  }
}
