import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { badOption } from '../platform/options.ts';
import { escaped, printable, summaryOf } from '../platform/report.ts';

const STRINGS_AND_NUMBERS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi;

/** JSON.parse would round a long id without a word. */
function refuseRounding(json: string): void {
  for (const [token] of json.matchAll(STRINGS_AND_NUMBERS)) {
    if (token.startsWith('"')) continue;
    const number = Number(token);
    if (Number.isFinite(number) && (/[.e]/i.test(token) || BigInt(token) === BigInt(number)))
      continue;
    const shown = printable(token);
    throw badOption(
      `A JavaScript number cannot hold ${shown}. Send it as a JSON string: "${shown}".`,
    );
  }
}

function valueOf(word: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(word);
  } catch (error) {
    if (!/^\s*[[{"]/.test(word)) return word;
    throw badOption(
      `The argument ${printable(word)} starts like JSON, but is not: ${escaped(summaryOf(error))}. Put JSON in single quotes, and such a text in a JSON string.`,
    );
  }
  refuseRounding(word);
  return value;
}

/** JSON starts with an ASCII character, so even with no byte-order mark its zeros show the encoding. */
function encodingOf([first, second]: Buffer): string {
  if (first === 0xfe || first === 0) return 'utf-16be';
  return first === 0xff || second === 0 ? 'utf-16le' : 'utf-8';
}

function decode(bytes: Buffer, source: string): string {
  try {
    // This drops a byte-order mark.
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // Refused below.
  }
  throw badOption(`${source} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
}

async function arrayIn(file: string): Promise<unknown[]> {
  const source = file === '-' ? 'The standard input' : file;
  const bytes = await (file === '-' ? buffer(process.stdin) : readFile(file)).catch((error) => {
    throw badOption(`${source} cannot be read: ${summaryOf(error)}`);
  });
  const text = decode(bytes, source);
  const expected = `${source} must hold one JSON array, with an item for each argument`;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw badOption(`${expected}: ${escaped(summaryOf(error))}`);
  }
  if (!Array.isArray(value)) throw badOption(`${expected}. Put [ and ] around a single one.`);
  refuseRounding(text);
  return value;
}

/** Each word as JSON if it is that, and else as a string; or the array in a file, `-` being stdin. */
export async function readArguments(words: string[], file: string | undefined): Promise<unknown[]> {
  if (file === undefined) return words.map(valueOf);
  if (words.length > 0) throw badOption('Give the arguments as words or with --args, not both.');
  return arrayIn(file);
}
