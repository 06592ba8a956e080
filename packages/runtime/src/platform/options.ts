import { inspect } from 'node:util';
import { IpcmError } from '@ipcm/protocol-base';

/** What one option may hold. */
export interface Rule {
  readonly expected: string;
  accepts(value: unknown): boolean;
  /** The words that it may be, for a suggestion. */
  readonly words?: readonly string[];
  /** The rules of its own fields. */
  readonly fields?: Rules;
}

export type Rules = Readonly<Record<string, Rule>>;

export const badOption = (message: string): IpcmError =>
  new IpcmError('ERR_IPCM_BAD_OPTION', message);

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export const rule = (expected: string, accepts: Rule['accepts']): Rule => ({ expected, accepts });

const isSignal = (value: unknown): boolean =>
  typeof value === 'string' &&
  Object.hasOwn(process.getBuiltinModule('node:os').constants.signals, value);

export const is = {
  boolean: rule('true or false', (value) => typeof value === 'boolean'),
  text: rule('a non-empty string', (value) => typeof value === 'string' && value !== ''),
  array: rule('an array', Array.isArray),
  object: rule('an object', isObject),
  function: rule('a function', (value) => typeof value === 'function'),
  milliseconds: rule(
    'a number of milliseconds, 0 or more',
    (value) => typeof value === 'number' && value >= 0,
  ),
  period: rule(
    'a number of milliseconds above 0',
    (value) => typeof value === 'number' && value > 0,
  ),
  count: (least: number): Rule =>
    rule(
      `a whole number from ${least}, or Infinity`,
      (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= least),
    ),
  positiveInteger: rule(
    'a whole number from 1',
    (value) => Number.isSafeInteger(value) && (value as number) > 0,
  ),
  signal: rule("the name of a signal, such as 'SIGHUP'", isSignal),
  oneOf: (...words: string[]): Rule => ({
    ...rule(`one of ${words.map((word) => `'${word}'`).join(', ')}`, (value) =>
      words.includes(value as string),
    ),
    words,
  }),
  listOf: (item: Rule): Rule =>
    rule(
      `an array, each item ${item.expected}`,
      (value) => Array.isArray(value) && value.every(item.accepts),
    ),
  shape: (fields: Rules): Rule => ({ ...rule('an object', isObject), fields }),
};

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let line = 1; line <= a.length; line++) {
    const next = [line];
    for (let column = 1; column <= b.length; column++) {
      const change = row[column - 1]! + (a[line - 1] === b[column - 1] ? 0 : 1);
      next.push(Math.min(change, row[column]! + 1, next[column - 1]! + 1));
    }
    row = next;
  }
  return row[b.length]!;
}

/** A sentence that offers the nearest of `words`, with a space before it. */
export function didYouMean(word: string, words: Iterable<string>): string {
  const plain = (text: string): string => text.slice(0, 64).toLowerCase().replace(/[_-]/g, '');
  const [nearest] = [...words]
    .map((candidate) => ({ candidate, distance: editDistance(plain(word), plain(candidate)) }))
    .sort((a, b) => a.distance - b.distance);
  return nearest ? ` Did you mean '${nearest.candidate}'?` : '';
}

/** Refuses a wrong value, under the name that the user knows it by. */
export function checkValue(name: string, value: unknown, { expected, accepts, words }: Rule): void {
  if (accepts(value)) return;
  // Only the kind of an object is shown, and no URL, since either may hold a password.
  const shown =
    isObject(value) || String(typeof value === 'string' && value).includes('://')
      ? `this ${typeof value}`
      : inspect(value, { depth: 0, maxStringLength: 60, breakLength: Infinity });
  const hint = words && typeof value === 'string' ? didYouMean(value, words) : '';
  throw badOption(`${name} must be ${expected}, not ${shown}.${hint}`);
}

/** The options that are set, once each has passed its rule. `undefined` counts as not set. */
export function checkOptions<T extends object>(
  where: string,
  options: T | undefined,
  rules: Rules,
  path = '',
): T {
  if (options === undefined) return {} as T;
  checkValue(`The options of ${where}`, options, is.object);
  const set = Object.entries(options).filter(([key, value]) => {
    if (!Object.hasOwn(rules, key)) {
      throw badOption(
        `${where} has no option '${path}${key}'.${didYouMean(key, Object.keys(rules))}`,
      );
    }
    if (value === undefined) return false;
    const { fields } = rules[key]!;
    checkValue(`The option '${path}${key}' of ${where}`, value, rules[key]!);
    if (fields) checkOptions(where, value, fields, `${path}${key}.`);
    return true;
  });
  return Object.fromEntries(set) as T;
}
