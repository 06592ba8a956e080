import type { SuperJSON } from 'superjson';
import loadSuperjson from './superjson.cts';

// superjson gets one value at a time and never a container. Its paths refuse keys such as
// `constructor`, take quadratic time in a Map or Set, and would let a sender steer its writes.

/** What superjson calls the kinds that it carries for us. */
export type ScalarTag = 'bigint' | 'number' | 'Date' | 'regexp' | 'URL';

let instance: SuperJSON | undefined;

// Our own instance, which the application's superjson transformers do not reach.
const superjson = (): SuperJSON =>
  (instance ??= new ((loadSuperjson as () => typeof import('superjson'))().SuperJSON)());

export function scalarToText(value: bigint | number | Date | RegExp | URL): string {
  return superjson().serialize(value).json as string;
}

export function scalarFromText(tag: ScalarTag, text: unknown): unknown {
  if (typeof text !== 'string') throw new TypeError(`a ${tag} has no text`);
  return superjson().deserialize({ json: text, meta: { values: [tag], v: 1 } }, { inPlace: true });
}
