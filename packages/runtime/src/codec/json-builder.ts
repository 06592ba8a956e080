import { ByteBuilder } from './byte-builder.ts';
import { quotedName } from './quoted-names.ts';

// Native code costs as much to call as this many characters do to copy.
const LONG_STRING = 256;
/** The most that one UTF-16 unit takes in UTF-8. */
export const MAX_UNIT_BYTES = 3;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const NULL = Buffer.from('null').readInt32LE();
const TRUE = Buffer.from('true').readInt32LE();
const ZERO = 0x30;
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const OPEN_ARRAY = 0x5b;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;

const isSurrogate = (code: number): boolean => code >= 0xd800 && code <= 0xdfff;

/**
 * Builds JSON texts in UTF-8. A message then goes from its value to its frame without ever being a
 * string, which spares it a dozen joins and two conversions.
 */
export class JsonBuilder extends ByteBuilder {
  takeString(): string {
    // The default encoding spares Node the search for one by name.
    const text = this.bytes.toString(undefined, this.start, this.end);
    this.truncate(0);
    return text;
  }

  /** For what is JSON already. */
  append(json: string | Uint8Array): void {
    if (typeof json === 'string') this.#text(json);
    else this.copy(json);
  }

  literal(value: boolean | null): void {
    if (value === false) return this.#text('false');
    const at = this.reserve(4);
    this.view.setInt32(at, value ? TRUE : NULL, true);
    this.end = at + 4;
  }

  /** Writes a string that is likely to recur, between two marks. */
  name(before: number, name: string, after: number): void {
    const quoted = quotedName(name);
    if (!quoted) {
      this.mark(before);
      this.string(name);
      return this.mark(after);
    }
    const { words, length } = quoted;
    // The last word may reach three bytes past the name.
    const at = this.reserve(length + 4) + 1;
    const view = this.view;
    view.setUint8(at - 1, before);
    for (let index = 0; index < words.length; index++)
      view.setInt32(at + 4 * index, words[index]!, true);
    view.setUint8(at + length, after);
    this.end = at + length + 1;
  }

  number(value: number): void {
    if ((value | 0) !== value || value < 0) return this.#text(`${value}`);
    let digits = 1;
    for (let bound = 10; bound <= value; bound *= 10) digits++;
    let at = (this.end = this.reserve(digits) + digits);
    const bytes = this.bytes;
    for (let rest = value | 0; digits-- > 0; rest = (rest / 10) | 0)
      bytes[--at] = ZERO + (rest % 10);
  }

  string(value: string): void {
    const { length } = value;
    if (length > LONG_STRING) return this.json(value);
    let at = this.reserve(MAX_UNIT_BYTES * length + 2);
    const bytes = this.bytes;
    bytes[at++] = QUOTE;
    for (let index = 0; index < length; index++) {
      const code = value.charCodeAt(index);
      if (code < 0x80) {
        if (code < 0x20 || code === QUOTE || code === BACKSLASH) return this.json(value);
        bytes[at++] = code;
        continue;
      }
      if (isSurrogate(code)) return this.json(value);
      if (code < 0x800) bytes[at++] = 0xc0 | (code >> 6);
      else {
        bytes[at++] = 0xe0 | (code >> 12);
        bytes[at++] = 0x80 | ((code >> 6) & 0x3f);
      }
      bytes[at++] = 0x80 | (code & 0x3f);
    }
    bytes[at++] = QUOTE;
    this.end = at;
  }

  json(value: unknown): void {
    this.#text(JSON.stringify(value));
  }

  #text(text: string): void {
    const { length } = text;
    if (length > LONG_STRING) return this.#convert(text);
    let at = this.reserve(length);
    const bytes = this.bytes;
    for (let index = 0; index < length; index++) {
      const code = text.charCodeAt(index);
      if (code > 0x7f) return this.#convert(text);
      bytes[at++] = code;
    }
    this.end = at;
  }

  #convert(text: string): void {
    const room = text.length > LONG_STRING ? Buffer.byteLength(text) : MAX_UNIT_BYTES * text.length;
    const at = this.reserve(room);
    this.end = at + this.bytes.write(text, at, room === text.length ? 'latin1' : undefined);
  }
}
