import type { Kind } from './kind.ts';
import { scalarFromText, scalarToText } from './scalars.ts';

const objectKind: Kind = { tag: 'Object', split: () => ({}), create: () => ({}) };

export const bareObjectKind: Kind = {
  tag: 'bare',
  split: () => ({}),
  create: () => Object.create(null) as object,
};

const arrayKind: Kind<unknown[]> = {
  tag: 'Array',
  split(array) {
    if (!Array.isArray(array)) throw new TypeError('it only inherits from Array');
    const { length } = array;
    const keys = Object.keys(array);
    // Indices come first among the keys. An array with holes travels as its length and its fields.
    const dense = length === 0 || keys[length - 1] === `${length - 1}`;
    return dense ? { items: array, keys: keys.slice(length) } : { head: length, keys };
  },
  create(length) {
    const array: unknown[] = [];
    if (length === 0) return array;
    if (length !== Number(length) >>> 0) throw new TypeError('an array has a bad length');
    // Setting `length` would allocate room for every hole.
    array[length - 1] = undefined;
    delete array[length - 1];
    return array;
  },
  fill(array, items) {
    for (const item of items) array.push(item);
  },
  step: (_items, index) => `[${index}]`,
};

const mapKind: Kind<Map<unknown, unknown>> = {
  tag: 'Map',
  split(map) {
    const items: unknown[] = [];
    for (const [key, value] of map) items.push(key, value);
    return { items };
  },
  create: () => new Map(),
  fill(map, items) {
    for (let i = 0; i < items.length; i += 2) map.set(items[i], items[i + 1]);
  },
  step(items, index) {
    if (index % 2 === 0) return `.keys()[${index / 2}]`;
    const key = items[index - 1];
    const readable = typeof key === 'string' || typeof key === 'number';
    return readable ? `.get(${JSON.stringify(key)})` : `.values()[${(index - 1) / 2}]`;
  },
};

const setKind: Kind<Set<unknown>> = {
  tag: 'Set',
  split: (set) => ({ items: [...set] }),
  create: () => new Set(),
  fill(set, items) {
    for (const item of items) set.add(item);
  },
  step: (_items, index) => `.values()[${index}]`,
};

// superjson knows a Date or RegExp only if it is of this realm, so it gets a copy.
const dateKind: Kind<Date> = {
  tag: 'Date',
  split: (date) => ({ head: Number.isNaN(date.getTime()) ? null : scalarToText(new Date(date)) }),
  create: (text) => (text === null ? new Date(NaN) : (scalarFromText('Date', text) as Date)),
};

const regExpKind: Kind<RegExp> = {
  tag: 'RegExp',
  split: (pattern) => ({ head: scalarToText(new RegExp(pattern)), items: [pattern.lastIndex] }),
  create: (text) => scalarFromText('regexp', text) as RegExp,
  fill(pattern, [lastIndex]) {
    pattern.lastIndex = lastIndex as number;
  },
  step: () => '.lastIndex',
};

const urlKind: Kind<URL> = {
  tag: 'URL',
  split: (url) => ({ head: scalarToText(url) }),
  create: (text) => scalarFromText('URL', text) as URL,
};

/** By the class whose direct instances they carry. */
export const dataKinds: [{ prototype: object }, Kind][] = [
  [Object, objectKind],
  [Array, arrayKind],
  [Map, mapKind],
  [Set, setKind],
  [Date, dateKind],
  [RegExp, regExpKind],
  [URL, urlKind],
];
