import { quotedName } from './quoted-names.ts';

const SCRATCH_BYTES = 8192;
// `JSON.stringify` costs as much to call as this many characters do to copy.
const LONG_STRING = 256;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const ZERO = 0x30;
const NULL = Buffer.from('null').readInt32LE();
const TRUE = Buffer.from('true').readInt32LE();
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const OPEN_ARRAY = 0x5b;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;

/**
 * Builds JSON text as bytes, which makes one string for a message where joining would make dozens.
 * A string that is long, or more than plain ASCII, is left to `JSON.stringify`.
 */
export class AsciiText {
  readonly #bytes = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  readonly #view = new DataView(this.#bytes.buffer);
  #end = 0;
  /** All that comes before the bytes. */
  #text = '';

  get length(): number {
    return this.#text.length + this.#end;
  }

  /** Starts again from this text. */
  reset(text: string): void {
    this.#text = text;
    this.#end = 0;
  }

  /** Gives the text, and starts again. */
  take(): string {
    // The default encoding reads ASCII too, and spares Node the search for one by name.
    const text = this.#text + this.#bytes.toString(undefined, 0, this.#end);
    this.#text = '';
    this.#end = 0;
    return text;
  }

  mark(code: number): void {
    const at = this.#reserve(1);
    this.#bytes[at] = code;
    this.#end = at + 1;
  }

  /** For short ASCII that needs no quotes. */
  word(word: string): void {
    const bytes = this.#bytes;
    let at = this.#reserve(word.length);
    for (let index = 0; index < word.length; index++) bytes[at++] = word.charCodeAt(index);
    this.#end = at;
  }

  literal(value: boolean | null): void {
    if (value === false) return this.word('false');
    const at = this.#reserve(4);
    this.#view.setInt32(at, value ? TRUE : NULL, true);
    this.#end = at + 4;
  }

  /** Writes a string that is likely to recur, between two marks. If false, it has written nothing. */
  name(before: number, name: string, after: number): boolean {
    const quoted = quotedName(name);
    if (!quoted) return false;
    const { words, length } = quoted;
    const view = this.#view;
    // The last word may reach three bytes past the name.
    const at = this.#reserve(length + 4) + 1;
    view.setUint8(at - 1, before);
    for (let index = 0; index < words.length; index++)
      view.setInt32(at + 4 * index, words[index]!, true);
    view.setUint8(at + length, after);
    this.#end = at + length + 1;
    return true;
  }

  number(value: number): void {
    if ((value | 0) !== value || value < 0) return this.word(`${value}`);
    let digits = 1;
    for (let rest = value | 0; rest > 9; rest = (rest / 10) | 0) digits++;
    let at = (this.#end = this.#reserve(digits) + digits);
    for (let rest = value | 0; digits-- > 0; rest = (rest / 10) | 0)
      this.#bytes[--at] = ZERO + (rest % 10);
  }

  string(value: string): void {
    const { length } = value;
    if (length > LONG_STRING) return this.json(value);
    const bytes = this.#bytes;
    let at = this.#reserve(length + 2);
    bytes[at++] = QUOTE;
    for (let index = 0; index < length; index++) {
      const code = value.charCodeAt(index);
      if (code < 0x20 || code > 0x7e || code === QUOTE || code === BACKSLASH)
        return this.json(value);
      bytes[at++] = code;
    }
    bytes[at++] = QUOTE;
    this.#end = at;
  }

  json(value: unknown): void {
    this.#text = this.take() + JSON.stringify(value);
  }

  /** Gives the index from which there is room for so many bytes. */
  #reserve(count: number): number {
    if (this.#end + count > SCRATCH_BYTES) this.#text = this.take();
    return this.#end;
  }
}
