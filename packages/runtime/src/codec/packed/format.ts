import { bytesOf, type ByteRange } from '../byte-builder.ts';
import type { Shape } from './shapes.ts';

// The packed form of a value is a tag of one byte, and then what that tag has. It travels only between
// peers that have agreed on it, and is never stored. Numbers are little-endian.

export const NULL = 0;
export const FALSE = 1;
export const TRUE = 2;
export const UNDEFINED = 3;
/** An int32, a float64 and an int64. */
export const INTEGER = 4;
export const DOUBLE = 5;
export const BIGINT = 6;
/** A uint32 count of bytes, then those. */
export const LATIN1 = 7;
export const UTF16 = 8;
/** The uint16 id of its shape, then the value of each field. */
export const OBJECT = 9;
/** A uint32 count, then the items. Those of a Map are each a key and a value. */
export const ARRAY = 10;
export const SET = 11;
export const MAP = 12;
/** Its time, as a float64. */
export const DATE = 13;
/** Two strings: its source and its flags. */
export const REGEXP = 14;

/** A packed value where it was written. It keeps that block alive, so it should not be kept for long. */
export class Packed implements ByteRange {
  readonly block: DataView;
  readonly start: number;
  readonly length: number;
  /** Those of its objects, perhaps with repeats. */
  readonly shapes: readonly Shape[];
  /** About how long its text would be, which is what limits and credit are stated in. */
  readonly textSize: number;

  constructor(
    block: DataView,
    start: number,
    length: number,
    shapes: readonly Shape[],
    textSize: number,
  ) {
    this.block = block;
    this.start = start;
    this.length = length;
    this.shapes = shapes;
    this.textSize = textSize;
  }

  /** One that has a block of its own. */
  copy(): Packed {
    const { buffer } = new Uint8Array(bytesOf(this));
    return new Packed(new DataView(buffer), 0, this.length, this.shapes, this.textSize);
  }
}
