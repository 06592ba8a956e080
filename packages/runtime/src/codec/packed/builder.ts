import { ByteBuilder } from '../byte-builder.ts';
import { BIGINT, DOUBLE, INTEGER, LATIN1, Packed, UTF16 } from './format.ts';
import type { Shape } from './shapes.ts';

// Native code costs as much to call as this many characters do to copy.
const LONG_STRING = 64;
const BEYOND_LATIN1 = /[^\0-\xff]/;

/** Writes the parts of the packed form. */
export class PackedBuilder extends ByteBuilder {
  take(shapes: readonly Shape[], textSize: number): Packed {
    return this.giveAway(new Packed(this.view, this.start, this.length, shapes, textSize));
  }

  number(value: number): void {
    if (!Object.is(value | 0, value)) return this.double(DOUBLE, value);
    const at = this.#begin(INTEGER, 4);
    this.view.setInt32(at, value, true);
  }

  double(tag: number, value: number): void {
    const at = this.#begin(tag, 8);
    this.view.setFloat64(at, value, true);
  }

  bigint(value: bigint): void {
    const at = this.#begin(BIGINT, 8);
    this.view.setBigInt64(at, value, true);
  }

  string(value: string): void {
    const { length } = value;
    if (length > LONG_STRING) return this.#convert(value, BEYOND_LATIN1.test(value));
    const at = this.reserve(5 + length) + 5;
    const { bytes } = this;
    for (let index = 0; index < length; index++) {
      const code = value.charCodeAt(index);
      if (code > 0xff) return this.#convert(value, true);
      bytes[at + index] = code;
    }
    bytes[at - 5] = LATIN1;
    this.view.setUint32(at - 4, length, true);
    this.end = at + length;
  }

  /** Leaves room for a shape's id or a count, and gives the place for `setId` or `setCount`. */
  open(tag: number, room: 2 | 4): number {
    return this.#begin(tag, room) - this.start;
  }

  setId(place: number, id: number): void {
    this.view.setUint16(this.start + place, id, true);
  }

  setCount(place: number, count: number): void {
    this.view.setUint32(this.start + place, count, true);
  }

  // UTF-16 keeps a lone surrogate, and is a plain copy where UTF-8 would be a conversion.
  #convert(value: string, isWide: boolean): void {
    const size = isWide ? 2 * value.length : value.length;
    const at = this.#begin(isWide ? UTF16 : LATIN1, 4 + size);
    this.view.setUint32(at, size, true);
    this.bytes.write(value, at + 4, size, isWide ? 'utf16le' : 'latin1');
  }

  /** Writes a tag, and gives the index of the bytes that follow it. It may change the block. */
  #begin(tag: number, size: number): number {
    const at = this.reserve(1 + size);
    this.bytes[at] = tag;
    this.end = at + 1 + size;
    return at + 1;
  }
}
