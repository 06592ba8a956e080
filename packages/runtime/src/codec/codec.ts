import { hasCode } from '@ipcm/protocol-base';
import { isolated } from './binary-kinds.ts';
import { type JsonBuilder, MAX_UNIT_BYTES } from './json-builder.ts';
import { tooLarge } from './limits.ts';
import { Packed } from './packed/format.ts';
import { unpackValue } from './packed/reader.ts';
import { pack } from './packed/writer.ts';
import { plainJson } from './plain.ts';
import { malformed, read } from './reader.ts';
import type { Exporter, Importer } from './references.ts';
import { jsonSerializer, type Serializer } from './serializers.ts';
import { writeThrown } from './thrown-writer.ts';
import { couldNotEncode, UNDEFINED_TEXT, Writer } from './writer.ts';

export { DEFAULT_MAX_MESSAGE_BYTES } from './limits.ts';

/** A value that needs `decode`: JSON text, and raw bytes that may be views of the user's memory. */
export interface Rich<Text = string> {
  text: Text;
  blobs: Uint8Array[];
}

/** A string is JSON text that parses to the value itself, and needs no `decode`. */
export type Encoded = string | Rich;

/** JSON text. As bytes it keeps a larger block alive, so it should not be kept for long. */
export type Json = string | Uint8Array;

/** What a message carries: the same as `Encoded`, but its text may be bytes, or it may be packed. */
export type Payload = Json | Rich<Json> | Packed;

/** For a receiver that reads packed values: whether the message is likely to share its batch. */
export type Packing = 'alone' | 'batched';

export const isPlain = (payload: Payload): payload is Json =>
  typeof payload === 'string' || ArrayBuffer.isView(payload);

export const isPacked = (payload: Payload): payload is Packed => payload instanceof Packed;

// Up to here, JSON is quicker for a message that has to name its shapes all by itself.
const SHORT_JSON = 512;
const UNDEFINED = Object.freeze({ text: UNDEFINED_TEXT, blobs: Object.freeze([]) as never });
const UNSENDABLE_THROWN = '["[not sent: what was thrown is too large or cannot be read]"]';

const takeString = (out: JsonBuilder): string => out.takeString();
const takeBytes = (out: JsonBuilder): Uint8Array => out.takeBytes();

/** A cheap estimate, which counts each UTF-16 unit of a string as one byte. */
export function byteSize(encoded: Payload): number {
  if (isPacked(encoded)) return encoded.textSize;
  if (isPlain(encoded)) return encoded.length;
  let size = encoded.text.length;
  for (const blob of encoded.blobs) size += blob.length;
  return size;
}

/** Counts the text in UTF-8. */
export function exactSize(encoded: Encoded): number {
  const text = typeof encoded === 'string' ? encoded : encoded.text;
  return byteSize(encoded) - text.length + Buffer.byteLength(text);
}

/** Turns the values of one bus into text and bytes, and back. */
export class Codec {
  readonly #serializer: Serializer | undefined;
  readonly #maxBytes: number;

  /** Without a serializer, a value arrives equal or is refused. */
  constructor(serializer: Serializer | undefined, maxMessageBytes: number) {
    this.#serializer = serializer;
    this.#maxBytes = maxMessageBytes;
  }

  /** `root` starts the path in an error, as `args` does in `args[0].save is a function`. */
  encode(value: unknown, root: string, exporter?: Exporter): Encoded {
    return this.#encode(value, root, exporter, takeString);
  }

  /** The same, for a value that goes straight into a message. */
  encodePayload(value: unknown, root: string, exporter?: Exporter, packing?: Packing): Payload {
    if (!packing || this.#serializer) return this.#encode(value, root, exporter, takeBytes);
    const maxBytes = this.#maxBytes;
    const short = packing === 'alone' && plainJson(value, root, Math.min(SHORT_JSON, maxBytes));
    if (short) return short.takeBytes();
    return pack(value, root, maxBytes) ?? this.#encode(value, root, exporter, takeBytes);
  }

  /** `json` is the parsed text of a `Rich`. The value may keep a blob that fills its ArrayBuffer. */
  decode(json: unknown, blobs: readonly Uint8Array[], importer?: Importer): unknown {
    if (Array.isArray(json) && json.length === 0) return undefined;
    return this.#serializer
      ? deserialize(this.#serializer, json, blobs)
      : read(json, blobs, importer);
  }

  /**
   * Never throws, and ignores the serializer. The text is `[value]`, or `[value, full, blobCount]`
   * where `full` names registered classes and `value` stands in for a receiver that lacks them.
   */
  encodeThrown(thrown: unknown): Rich {
    const room = this.#maxBytes - '[]'.length;
    try {
      const full = writeThrown(thrown, room, 'registered');
      if (!full.namesClasses) return { text: `[${full.text}]`, blobs: full.blobs };
      const { text, blobs } = writeThrown(thrown, room, 'built-in');
      const both = {
        text: `[${text},${full.text},${blobs.length}]`,
        blobs: [...blobs, ...full.blobs],
      };
      return this.#fits(both) ? both : { text: `[${text}]`, blobs };
    } catch {
      return { text: UNSENDABLE_THROWN, blobs: [] };
    }
  }

  decodeThrown(json: unknown, blobs: readonly Uint8Array[]): unknown {
    if (!Array.isArray(json)) throw malformed(new TypeError('it is not something thrown'));
    const [value, full, blobCount] = json as unknown[];
    try {
      if (typeof blobCount === 'number') return read(full, blobs.slice(blobCount));
    } catch (error) {
      if (!hasCode(error, 'ERR_IPCM_UNSERIALIZABLE')) throw error;
    }
    return read(value, blobs);
  }

  #encode<Text>(
    value: unknown,
    root: string,
    exporter: Exporter | undefined,
    take: (out: JsonBuilder) => Text,
  ): Encoded | Text | Rich<Text> {
    if (value === undefined) return UNDEFINED;
    if (this.#serializer) {
      const encoded = serialize(this.#serializer, value, root);
      if (!this.#fits(encoded)) throw tooLarge(root, this.#maxBytes);
      return encoded;
    }
    const plain = plainJson(value, root, this.#maxBytes);
    if (plain) return take(plain);
    const writer = new Writer(root, this.#maxBytes, exporter);
    return { text: take(writer.write(value)), blobs: writer.blobs };
  }

  #fits(encoded: Encoded): boolean {
    // Only a value near the limit is worth measuring.
    if (byteSize(encoded) * MAX_UNIT_BYTES <= this.#maxBytes) return true;
    return exactSize(encoded) <= this.#maxBytes;
  }
}

/** For work that goes to a receiver which does not pack after all. Throws as `encode` does. */
export const textOfPacked = (packed: Packed): Encoded =>
  new Codec(undefined, Infinity).encode(unpackValue(packed), 'args');

function serialize(serializer: Serializer, value: unknown, root: string): Encoded {
  try {
    const data = serializer.encode(value);
    if (typeof data === 'string') {
      return serializer === jsonSerializer ? data : { text: JSON.stringify(data), blobs: [] };
    }
    if (!ArrayBuffer.isView(data)) {
      throw new TypeError(`the serializer ${serializer.name} gave neither text nor bytes`);
    }
    return { text: '0', blobs: [new Uint8Array(data.buffer, data.byteOffset, data.byteLength)] };
  } catch (cause) {
    throw couldNotEncode(root, cause);
  }
}

function deserialize(serializer: Serializer, json: unknown, [blob]: readonly Uint8Array[]) {
  try {
    if (typeof json === 'string') return serializer.decode(json);
    if (!blob) throw new TypeError('it has neither text nor bytes');
    return serializer.decode(Buffer.from(isolated(blob)));
  } catch (cause) {
    throw malformed(cause);
  }
}
