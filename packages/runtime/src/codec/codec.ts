import { hasCode } from '@ipcm/protocol-base';
import { isolated } from './binary-kinds.ts';
import type { JsonBuilder } from './json-builder.ts';
import { tooLarge } from './limits.ts';
import { plainJson } from './plain.ts';
import { malformed, read } from './reader.ts';
import type { Exporter, Importer } from './references.ts';
import { jsonSerializer, type Serializer } from './serializers.ts';
import { ThrownWriter } from './thrown-writer.ts';
import { couldNotEncode, UNDEFINED_TEXT, Writer } from './writer.ts';

export { DEFAULT_MAX_MESSAGE_BYTES } from './limits.ts';

/** A value that needs `decode`: JSON text, and raw bytes that may be views of the user's memory. */
export interface Rich {
  text: string;
  blobs: Uint8Array[];
}

/** A string is JSON text that parses to the value itself, and needs no `decode`. */
export type Encoded = string | Rich;

/** What a message carries. Bytes are plain JSON too, and keep a larger block alive, so they do not wait. */
export type Payload = Encoded | Uint8Array;

export const isPlainBytes = ArrayBuffer.isView as (payload: Payload) => payload is Uint8Array;

const UNDEFINED = Object.freeze({ text: UNDEFINED_TEXT, blobs: Object.freeze([]) as never });
const UNSENDABLE_THROWN = '["[not sent: what was thrown is too large or cannot be read]"]';
const MAX_UTF8_BYTES_PER_UNIT = 3;

/** A cheap estimate, which counts each UTF-16 unit of the text as one byte. */
export function byteSize(encoded: Payload): number {
  if (isPlainBytes(encoded) || typeof encoded === 'string') return encoded.length;
  let size = encoded.text.length;
  for (const blob of encoded.blobs) size += blob.length;
  return size;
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
    return this.#plain(value, root)?.takeString() ?? this.#notPlain(value, root, exporter);
  }

  /** The same, for a value that goes straight into a message. */
  encodePayload(value: unknown, root: string, exporter?: Exporter): Payload {
    return this.#plain(value, root)?.takeBytes() ?? this.#notPlain(value, root, exporter);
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
      const full = new ThrownWriter(room, 'registered').write(thrown);
      if (!full.namesClasses) return { text: `[${full.text}]`, blobs: full.blobs };
      const { text, blobs } = new ThrownWriter(room, 'built-in').write(thrown);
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

  #plain(value: unknown, root: string): JsonBuilder | undefined {
    return this.#serializer ? undefined : plainJson(value, root, this.#maxBytes);
  }

  #notPlain(value: unknown, root: string, exporter: Exporter | undefined): Encoded {
    if (value === undefined) return UNDEFINED;
    if (!this.#serializer) {
      const { text, blobs } = new Writer(root, this.#maxBytes, exporter).write(value);
      return { text, blobs };
    }
    const encoded = serialize(this.#serializer, value, root);
    if (!this.#fits(encoded)) throw tooLarge(root, this.#maxBytes);
    return encoded;
  }

  #fits(encoded: Encoded): boolean {
    const text = typeof encoded === 'string' ? encoded : encoded.text;
    const room = this.#maxBytes - (byteSize(encoded) - text.length);
    if (text.length * MAX_UTF8_BYTES_PER_UNIT <= room) return true;
    return text.length <= room && Buffer.byteLength(text) <= room;
  }
}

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
