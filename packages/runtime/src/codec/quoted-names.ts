// Keys that are data, such as ids, must not fill the heap. Past these limits a name is copied as any
// other string is.
const MAX_NAMES = 2048;
const QUOTABLE = /^[\w$ .:-]{0,40}$/;

/** The JSON of a field's name or a tag, in little-endian words of four bytes. */
export interface QuotedName {
  readonly name: string;
  readonly length: number;
  readonly words: readonly number[];
  /** The name that came after it the last time, which spares objects of one shape the lookup. */
  next: QuotedName | undefined;
}

const names = new Map<string, QuotedName>();
let last: QuotedName | undefined;

/**
 * Names repeat, and are most of the characters in most messages. Copying them a word at a time makes
 * calls that carry a list of records a tenth faster.
 */
export function quotedName(name: string): QuotedName | undefined {
  const guess = last?.next;
  if (guess?.name === name) return (last = guess);
  const found = names.get(name) ?? add(name);
  if (last) last.next = found;
  return (last = found);
}

function add(name: string): QuotedName | undefined {
  if (names.size === MAX_NAMES || !QUOTABLE.test(name)) return undefined;
  const text = `"${name}"`;
  const words: number[] = [];
  for (let at = 0; at < text.length; at++) words[at >> 2]! |= text.charCodeAt(at) << (8 * (at % 4));
  const quoted = { name, length: text.length, words, next: undefined };
  names.set(name, quoted);
  return quoted;
}
