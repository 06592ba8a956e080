import type { Kind } from './kind.ts';
import { builtInKind } from './kinds.ts';

/** What stands in a message for something that stays with its sender. */
export type Reference =
  | { readonly type: 'handle'; readonly name: string; readonly key?: string }
  | { readonly type: 'callback' | 'stream'; readonly index: number };

export interface Exporter {
  /** Gives the reference for a callback, handle or stream. Throws `Unserializable` to refuse it. */
  export(value: object, type: Reference['type']): Reference;
}

export type Importer = (reference: Reference) => unknown;

// By brand, so that two installed copies of the runtime know each other's.
export const callbackBrand = Symbol.for('ipcm.callback');
export const handleBrand = Symbol.for('ipcm.Handle');

// Spelled as a registered class, which the first release refuses under that name.
export const REFERENCE_TAG = 'fields:ipcm.Reference';

export const referenceKind = (reference: Reference): Kind => ({
  tag: REFERENCE_TAG,
  split: () => ({ head: reference, keys: [] }),
  create: () => reference,
});

export function referenceTypeOf(value: object): Reference['type'] | undefined {
  if (typeof value === 'function') return callbackBrand in value ? 'callback' : undefined;
  if (handleBrand in value) return 'handle';
  if (!(Symbol.asyncIterator in value)) return undefined;
  // Data with a hidden iterator is still data.
  const isListed = Object.prototype.propertyIsEnumerable.call(value, Symbol.asyncIterator);
  return isListed || !builtInKind(value) ? 'stream' : undefined;
}
