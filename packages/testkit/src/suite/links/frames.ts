import { createHash } from 'node:crypto';

/** Which frames a sender sends: those with these numbers, in sizes that go round this list. */
export interface Series {
  readonly sender: number;
  readonly from: number;
  readonly to: number;
  readonly sizes?: readonly number[];
}

const HEADER_BYTES = 5;
const USUAL_SIZES = [24, 256, 8, 100];

/** A frame whose every byte follows from its series and number, in the middle of a larger buffer. */
export function frameOf({ sender, sizes = USUAL_SIZES }: Series, number: number): Uint8Array {
  const size = sizes[number % sizes.length]!;
  // The pattern's length is prime, so that no block of a power of two can pass for another.
  const pattern = createHash('shake256', { outputLength: 251 })
    .update(`${sender} ${number}`)
    .digest();
  const padded = Buffer.alloc(size + 6, pattern);
  padded.writeUInt8(sender, 3);
  padded.writeUInt32BE(number, 4);
  return new Uint8Array(padded.buffer, padded.byteOffset + 3, size);
}

export function headerOf(frame: Uint8Array): { sender: number; number: number } {
  if (frame.length < HEADER_BYTES) return { sender: -1, number: -1 };
  const view = new DataView(frame.buffer, frame.byteOffset);
  return { sender: view.getUint8(0), number: view.getUint32(1) };
}

export function numbersOf(frames: readonly Uint8Array[], sender: number): number[] {
  return frames.map(headerOf).flatMap((header) => (header.sender === sender ? header.number : []));
}
