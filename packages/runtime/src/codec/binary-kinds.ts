import { type Kind, Unserializable } from './kind.ts';

const { isDeepStrictEqual } = process.getBuiltinModule('node:util');

interface ViewClass {
  readonly name: string;
  readonly prototype: object;
  readonly BYTES_PER_ELEMENT?: number;
  new (buffer: ArrayBufferLike, offset?: number, length?: number): ArrayBufferView;
}

const IN_PLACE_FROM = 256 * 1024;
const IN_PLACE_SLACK = 1024;

/** The bytes in an ArrayBuffer of their own, so that `.buffer` shows none of their neighbours. */
export function isolated(blob: Uint8Array): ArrayBuffer {
  const { buffer } = blob;
  if (blob.length === buffer.byteLength && buffer instanceof ArrayBuffer) return buffer;
  const copy = Buffer.allocUnsafeSlow(blob.length);
  copy.set(blob);
  return copy.buffer;
}

/** A large Buffer that came all but alone stays in its frame. Fresh memory costs more than sending it. */
function bufferOf(blob: Uint8Array): Buffer {
  const { buffer, byteOffset, length } = blob;
  const staysInPlace =
    length >= IN_PLACE_FROM &&
    buffer.byteLength - length < IN_PLACE_SLACK &&
    buffer instanceof ArrayBuffer;
  return staysInPlace ? Buffer.from(buffer, byteOffset, length) : Buffer.from(isolated(blob));
}

function viewKind(tag: string, View: ViewClass) {
  const kind: Kind<ArrayBufferView> = {
    tag,
    split(view) {
      const { buffer, byteOffset, byteLength } = view;
      // Listing the keys would make a string of every index. Comparing with a fresh view of the same
      // memory is the one cheap way that Node offers to find named properties.
      const bare = new View(buffer, byteOffset, byteLength / (View.BYTES_PER_ELEMENT ?? 1));
      Object.setPrototypeOf(bare, Object.getPrototypeOf(view) as object);
      if (!isDeepStrictEqual(view, bare)) {
        throw new Unserializable(`is a ${tag} with properties of its own`, 'Send them beside it.');
      }
      return { blob: new Uint8Array(buffer, byteOffset, byteLength), keys: [] };
    },
    create: (_head, nextBlob) => new View(isolated(nextBlob())),
  };
  return kind;
}

const arrayBufferKind: Kind<ArrayBuffer> = {
  tag: 'ArrayBuffer',
  split: (buffer) => ({ blob: new Uint8Array(buffer, 0, buffer.byteLength) }),
  create: (_head, nextBlob) => isolated(nextBlob()),
};

const { Float16Array } = globalThis as { Float16Array?: ViewClass };
const viewClasses: ViewClass[] = [
  ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView],
  ...(Float16Array ? [Float16Array] : []),
];

/** By the class whose direct instances they carry. */
export const binaryKinds: [{ prototype: object }, Kind][] = [
  [ArrayBuffer, arrayBufferKind],
  [
    Buffer,
    { ...viewKind('Buffer', Uint8Array), create: (_head, nextBlob) => bufferOf(nextBlob()) },
  ],
  ...viewClasses.map((View): [ViewClass, Kind] => [View, viewKind(View.name, View)]),
];
