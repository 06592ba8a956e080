import { Codec } from '../codec/codec.ts';
import type { Exporter, Importer } from '../codec/references.ts';
import type { Stored } from './rows.ts';

/** The most that a state, or the arguments of a cast, a payload or a recorded result, may take. */
const MAX_VALUE_BYTES = 2 ** 20;

const codec = new Codec(undefined, MAX_VALUE_BYTES);

interface Handles {
  readonly exportHandles?: Exporter;
  readonly importHandles?: Importer;
}

/** Turns values into what a row holds, and back. A handle is kept as its name and key, for any bus. */
export class Values {
  readonly #handles: Handles;

  constructor(handles: Handles = {}) {
    this.#handles = handles;
  }

  /** The JSON of a `Stored`. Equal values give equal text, which is how a turn's change is noticed. */
  textOf(value: unknown, root: string): string {
    const encoded = codec.encode(value, root, this.#handles.exportHandles);
    if (typeof encoded === 'string') return `{"json":${encoded}}`;
    const blobs = encoded.blobs.map((blob) => Buffer.from(blob).toString('base64'));
    return `{"rich":${encoded.text},"blobs":${JSON.stringify(blobs)}}`;
  }

  store(value: unknown, root: string): Stored {
    return JSON.parse(this.textOf(value, root));
  }

  /** A copy of its own each time. */
  restore(stored: Stored | string): unknown {
    const parsed: Stored = JSON.parse(typeof stored === 'string' ? stored : JSON.stringify(stored));
    if ('json' in parsed) return parsed.json;
    const blobs = parsed.blobs.map((blob) => Buffer.from(blob, 'base64'));
    return codec.decode(parsed.rich, blobs, this.#handles.importHandles);
  }
}
