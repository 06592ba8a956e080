import { hasCode, IpcmError } from '@ipcm/protocol-base';
import { define } from './kind.ts';
import { ENCODED_TAG, isError, kindWithTag, registered } from './kinds.ts';
import { maxDepthAt } from './limits.ts';
import { type Importer, type Reference, REFERENCE_TAG } from './references.ts';
import { scalarFromText } from './scalars.ts';

/** Makes the value that a `Writer` wrote. It trusts nothing in `json`, and leaves it unchanged. */
export function read(json: unknown, blobs: readonly Uint8Array[], importer?: Importer): unknown {
  try {
    return new ValueReader(blobs, importer).value(json, maxDepthAt('args'));
  } catch (cause) {
    if (hasCode(cause, 'ERR_IPCM_UNSERIALIZABLE')) throw cause;
    throw malformed(cause);
  }
}

export function malformed(cause: unknown): IpcmError {
  const why = isError(cause) ? `: ${cause.message}` : '.';
  return new IpcmError('ERR_IPCM_BAD_FRAME', `A message could not be decoded${why}`, { cause });
}

class ValueReader {
  readonly #blobs: readonly Uint8Array[];
  readonly #objects: unknown[] = [];
  readonly #importer: Importer | undefined;
  #blobsUsed = 0;

  constructor(blobs: readonly Uint8Array[], importer: Importer | undefined) {
    this.#importer = importer;
    this.#blobs = blobs;
  }

  value(node: unknown, depth: number): unknown {
    if (typeof node !== 'object' || node === null) return node;
    if (!Array.isArray(node)) throw new TypeError('it holds an object without a tag');
    if (node.length === 0) return undefined;
    const tag: unknown = node[0];
    if (typeof tag !== 'string') throw new TypeError('it holds an array without a tag');
    if (tag === 'bigint' || tag === 'number') return scalarFromText(tag, node[1]);
    if (tag === 'ref') return this.#reference(node[1]);
    if (tag === REFERENCE_TAG) return this.#import(node[1] as Reference);
    if (depth === 0) throw new RangeError('it is nested too deep');
    return tag === ENCODED_TAG ? this.#encoded(node, depth - 1) : this.#object(node, depth - 1);
  }

  #object(node: unknown[], depth: number): object {
    const kind = kindWithTag(node[0] as string);
    const count = node[2] as number;
    const fieldsAt = 3 + count;
    const fits = Number.isInteger(count) && count >= 0 && fieldsAt <= node.length;
    if (!fits || (node.length - fieldsAt) % 2 !== 0) throw new TypeError('an object is cut short');

    const target = kind.create(node[1], this.#nextBlob);
    this.#objects.push(target);
    if (count > 0) {
      if (!kind.fill) throw new TypeError(`a ${kind.tag} has items`);
      const items: unknown[] = [];
      for (let i = 3; i < fieldsAt; i++) items.push(this.value(node[i], depth));
      kind.fill(target, items);
    }
    for (let i = fieldsAt; i < node.length; i += 2) {
      const key = node[i];
      if (typeof key !== 'string') throw new TypeError('a key is not a string');
      const value = this.value(node[i + 1], depth);
      // Assignment is much the faster, and is safe when nothing of that name is inherited.
      if (key in target) define(target, key, value, true);
      else (target as Record<string, unknown>)[key] = value;
    }
    return target;
  }

  #encoded([, name, dataNode, stackNode]: unknown[], depth: number): unknown {
    if (typeof name !== 'string') throw new TypeError('a class has no name');
    const { options } = registered(name, false);
    const id = this.#objects.push(undefined) - 1;
    const data = this.value(dataNode, depth);
    const stack = this.value(stackNode, depth);
    try {
      const instance = options.decode!(data);
      if (stack !== undefined && isError(instance)) define(instance, 'stack', stack, false);
      return (this.#objects[id] = instance);
    } catch (cause) {
      const message = `The decode of the registered class ${JSON.stringify(name)} threw.`;
      throw new IpcmError('ERR_IPCM_UNSERIALIZABLE', message, { cause });
    }
  }

  #import(reference: Reference): unknown {
    const value = this.#importer?.(reference);
    if (!value) throw new TypeError('it holds a handle, callback or stream that is out of place');
    this.#objects.push(value);
    return value;
  }

  #reference(id: unknown): unknown {
    const target = typeof id === 'number' ? this.#objects[id] : undefined;
    if (target === undefined) throw new TypeError('a reference leads nowhere');
    return target;
  }

  readonly #nextBlob = (): Uint8Array => {
    const blob = this.#blobs[this.#blobsUsed++];
    if (!blob) throw new TypeError('binary data is missing');
    return blob;
  };
}
