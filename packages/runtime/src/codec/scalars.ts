import { SuperJSON } from 'superjson';

// superjson gets one value at a time and never a container. Its paths refuse keys such as
// `constructor`, take quadratic time in a Map or Set, and would let a sender steer its writes.

/** What superjson calls the kinds that it carries for us. */
export type ScalarTag = 'bigint' | 'number' | 'Date' | 'regexp' | 'URL';

// Our own instance, which the application's superjson transformers do not reach.
const superjson = new SuperJSON();

export function scalarToText(value: bigint | number | Date | RegExp | URL): string {
  return superjson.serialize(value).json as string;
}

export function scalarFromText(tag: ScalarTag, text: unknown): unknown {
  if (typeof text !== 'string') throw new TypeError(`a ${tag} has no text`);
  return superjson.deserialize({ json: text, meta: { values: [tag], v: 1 } }, { inPlace: true });
}
