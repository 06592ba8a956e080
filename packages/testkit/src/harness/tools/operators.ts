/* eslint-disable eqeqeq -- The loose operators are among those on offer. */

/** Compares two values. A truthy result is a pass. */
export type Operator = (got: never, expected: never) => unknown;

/** The operators of `cmpOk`. Add your own with `operators.set(name, compare)`. */
export const operators = new Map<string, Operator>([
  ['===', (a, b) => a === b],
  ['!==', (a, b) => a !== b],
  ['==', (a, b) => a == b],
  ['!=', (a, b) => a != b],
  ['<', (a, b) => a < b],
  ['<=', (a, b) => a <= b],
  ['>', (a, b) => a > b],
  ['>=', (a, b) => a >= b],
  ['&&', (a, b) => a && b],
  ['||', (a, b) => a || b],
  ['in', (a: string, b: object) => a in b],
  ['instanceof', (a: object, b: new () => unknown) => a instanceof b],
  ['=~', (a: string, b: RegExp) => a.search(b) !== -1],
  ['!~', (a: string, b: RegExp) => a.search(b) === -1],
]);
