/** Native code costs as much to call as this many characters do to join. */
export const SHORT_STRING = 12;
const SLOTS = 1024;

const recent = new Array<string>(SLOTS).fill('');

/**
 * The string of some Latin-1 bytes. Short ones tend to recur, and the rows that hold one should share
 * it, as they do after `JSON.parse`, or they take twice the memory.
 */
export function shortString(bytes: Uint8Array, start: number, end: number): string {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (31 * hash + bytes[at]!) & (SLOTS - 1);
  const known = recent[hash]!;
  return spells(known, bytes, start, end) ? known : (recent[hash] = joined(bytes, start, end));
}

function spells(text: string, bytes: Uint8Array, start: number, end: number): boolean {
  if (text.length !== end - start) return false;
  for (let at = start; at < end; at++) if (text.charCodeAt(at - start) !== bytes[at]) return false;
  return true;
}

function joined(bytes: Uint8Array, start: number, end: number): string {
  let text = '';
  let at = start;
  for (; at + 4 <= end; at += 4)
    text += String.fromCharCode(bytes[at]!, bytes[at + 1]!, bytes[at + 2]!, bytes[at + 3]!);
  for (; at < end; at++) text += String.fromCharCode(bytes[at]!);
  return text;
}
