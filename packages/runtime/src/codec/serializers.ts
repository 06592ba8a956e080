/**
 * Turns the values of a bus into text or bytes and back, in place of the default codec. For a call,
 * the value is the array of arguments.
 */
export interface Serializer<Data extends string | Uint8Array = string | Uint8Array> {
  /** The same on every peer of the bus. */
  name: string;
  /** The URL of the module whose default export this is, so that another process can load it. */
  module: string;
  encode(value: unknown): Data;
  /** Gets text if `encode` gave text, and a Buffer if it gave bytes. */
  decode(data: Data): unknown;
}

export const jsonSerializer: Serializer<string> = {
  name: 'json',
  module: '',
  encode(value) {
    const text = JSON.stringify(value) as string | undefined;
    if (text === undefined) throw new TypeError(`JSON has no text for this ${typeof value}`);
    return text;
  },
  decode: (text) => JSON.parse(text) as unknown,
};

const v8Serializer: Serializer<Uint8Array> = {
  name: 'v8',
  module: '',
  encode: (value) => process.getBuiltinModule('node:v8').serialize(value),
  decode: (bytes) => process.getBuiltinModule('node:v8').deserialize(bytes) as unknown,
};

export function builtInSerializer(name: 'json' | 'v8'): Serializer {
  return name === 'json' ? jsonSerializer : v8Serializer;
}
