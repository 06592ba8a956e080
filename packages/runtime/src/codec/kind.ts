/**
 * One kind of object, and how it is taken apart and put together.
 *
 * In the text of a rich value, whatever JSON can say stands as itself, `[]` is `undefined`,
 * `["bigint" | "number", text]` is a number that JSON lacks, and `["ref", n]` is the nth object so
 * far. An object is `[tag, head, count, ...items, key, value, key, value, …]`: it is created from its
 * head, filled with `count` items and then given its fields, so items and fields may refer to it.
 */
export interface Kind<T extends object = object> {
  readonly tag: string;
  split(value: T): Parts;
  create(head: unknown, nextBlob: () => Uint8Array): T;
  fill?(target: T, items: unknown[]): void;
  /** The step from the object to one of its items, in a path such as `args[0].get("a")`. */
  step?(items: readonly unknown[], index: number): string;
}

export interface Parts {
  /** Plain JSON. */
  head?: unknown;
  items?: readonly unknown[];
  /** The keys of the fields, if they are not simply the own enumerable ones. */
  keys?: readonly string[];
  blob?: Uint8Array;
}

/** Why a value cannot travel, as the end of a sentence that starts with its path. */
export class Unserializable extends Error {
  readonly advice: string;

  constructor(reason: string, advice: string) {
    super(reason);
    this.advice = advice;
  }
}

/** Makes an own property without running a setter, such as that of `__proto__`. */
export function define(target: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}
