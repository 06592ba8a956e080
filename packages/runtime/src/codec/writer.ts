import { IpcmError } from '@ipcm/protocol-base';
import { type Registration, registry } from './classes.ts';
import { type Kind, Unserializable } from './kind.ts';
import { builtInKind, ENCODED_TAG, fieldsKind, isError, unknownClass } from './kinds.ts';
import { maxDepthAt, tooDeep, tooLarge } from './limits.ts';
import { isPlainNumber } from './plain.ts';
import { type Exporter, referenceKind, referenceTypeOf } from './references.ts';
import { scalarToText } from './scalars.ts';

const { isProxy } = process.getBuiltinModule('node:util').types;

export const UNDEFINED_TEXT = '[]';

/** An object that is being written, and the item or field that it has got to. */
interface Visit {
  readonly value: object;
  /** Absent while the data of a class's `encode` is written. */
  readonly kind: Kind | undefined;
  items: readonly unknown[];
  at: number | string | undefined;
}

/** Writes one value in the form that `Kind` describes, or says which part cannot travel. */
export class Writer {
  text = '';
  readonly blobs: Uint8Array[] = [];
  /** Never more than the true size, so that a hopeless value is given up early. */
  protected bytes = 0;
  protected readonly ids = new Map<object, number>();
  protected readonly visits: Visit[] = [];
  readonly #root: string;
  readonly #maxBytes: number;
  readonly #exporter: Exporter | undefined;
  #encodedDepth = 0;

  constructor(root: string, maxBytes: number, exporter?: Exporter) {
    this.#exporter = exporter;
    this.#root = root;
    this.#maxBytes = maxBytes;
  }

  write(value: unknown): this {
    try {
      this.member([value], 0);
      return this;
    } catch (error) {
      if (error instanceof IpcmError && error.code === 'ERR_IPCM_TOO_LARGE') throw error;
      const path = this.#root + this.visits.map(stepOf).join('');
      if (!(error instanceof Unserializable)) throw couldNotEncode(path, error);
      const message = `${path} ${error.message}, which cannot be sent. ${error.advice}`;
      throw new IpcmError('ERR_IPCM_UNSERIALIZABLE', message);
    }
  }

  protected member(holder: object, key: string | number): void {
    const value: unknown = holder[key as never];
    switch (typeof value) {
      case 'string':
        if (value.length > this.#maxBytes) throw tooLarge(this.#root, this.#maxBytes);
        return this.append(JSON.stringify(value));
      case 'number':
        return this.append(
          isPlainNumber(value) ? `${value}` : `["number","${scalarToText(value)}"]`,
        );
      case 'bigint':
        return this.append(`["bigint","${scalarToText(value)}"]`);
      case 'boolean':
        return this.append(`${value}`);
      case 'undefined':
        return this.append(UNDEFINED_TEXT);
      case 'object':
        return value === null ? this.append('null') : this.#object(value);
      case 'function':
        if (referenceTypeOf(value)) return this.#object(value);
        throw new Unserializable(
          'is a function',
          'Wrap it in callback() to pass it to a call, or make it a method of a service.',
        );
      default:
        throw new Unserializable('is a symbol', 'Send a string in its place.');
    }
  }

  protected append(text: string, bytes = text.length): void {
    this.bytes += bytes;
    if (this.bytes > this.#maxBytes) throw tooLarge(this.#root, this.#maxBytes);
    this.text += text;
  }

  protected registrationOf(value: object): Registration | undefined {
    return registry.byPrototype.get(Object.getPrototypeOf(value) as object);
  }

  protected kindOf(value: object): Kind {
    const kind = builtInKind(value);
    if (!kind) throw unknownClass(value);
    return kind;
  }

  protected checkSymbolKeys(value: object): void {
    for (const key of Object.getOwnPropertySymbols(value)) {
      if (!Object.prototype.propertyIsEnumerable.call(value, key)) continue;
      throw new Unserializable(`has the symbol key ${String(key)}`, 'Use a string as the key.');
    }
  }

  #object(value: object): void {
    const id = this.ids.get(value);
    if (id !== undefined) return this.#reference(value, id);
    if (isProxy(value)) throw new Unserializable('is a Proxy', 'Send a copy of its data.');
    if (this.visits.length >= maxDepthAt(this.#root)) throw tooDeep(this.#root);

    const registration = this.registrationOf(value);
    if (registration?.options.encode) return this.#encoded(value, registration);
    const reference = registration ? undefined : this.#referenceKindOf(value);
    const kind = reference ?? (registration ? fieldsKind(registration) : this.kindOf(value));
    if (!reference) this.checkSymbolKeys(value);
    const { head = 0, items = [], keys = Object.keys(value), blob } = kind.split(value);
    if (blob) {
      this.bytes += blob.length;
      this.blobs.push(blob);
    }

    this.ids.set(value, this.ids.size);
    const visit: Visit = { value, kind, items, at: undefined };
    const count = items.length;
    this.visits.push(visit);
    const tag = registration ? JSON.stringify(kind.tag) : `"${kind.tag}"`;
    this.append(`[${tag},${head === 0 ? 0 : JSON.stringify(head)},${count}`);
    for (let index = 0; index < count; index++) {
      this.append(',');
      this.member(items, (visit.at = index));
    }
    for (const key of keys) {
      this.append(`,${JSON.stringify(key)},`);
      this.member(value, (visit.at = key));
    }
    this.append(']');
    this.visits.pop();
  }

  #referenceKindOf(value: object): Kind | undefined {
    const type = referenceTypeOf(value);
    if (!type) return undefined;
    if (this.#exporter) return referenceKind(this.#exporter.export(value, type));
    // A socket in a thrown error is best described by its class.
    if (type === 'stream') return undefined;
    throw new Unserializable(`is a ${type}`, 'That travels only in the calls of a service.');
  }

  #encoded(value: object, { options }: Registration): void {
    const items = [options.encode!(value)];
    // The error that `decode` makes would show the receiver's stack.
    if (isError(value)) items.push(value.stack);
    this.ids.set(value, this.ids.size);
    const outerDepth = this.#encodedDepth;
    this.#encodedDepth = this.visits.push({ value, kind: undefined, items, at: 0 });
    try {
      this.append(`["${ENCODED_TAG}",${JSON.stringify(options.name)}`);
      for (const index of items.keys()) {
        this.append(',');
        this.member(items, index);
      }
      this.append(']');
    } finally {
      this.#encodedDepth = outerDepth;
    }
    this.visits.pop();
  }

  #reference(value: object, id: number): void {
    // `decode` would be handed an object that is not whole yet, or its own result.
    for (let depth = 0; depth < this.#encodedDepth; depth++) {
      if (this.visits[depth]?.value !== value) continue;
      throw new Unserializable(
        'closes a cycle through the encode of a registered class',
        'Leave the link out, or register the class with fields: true.',
      );
    }
    this.append(`["ref",${id}]`);
  }
}

/** The error for when a getter, an `encode` or a serializer has thrown. */
export function couldNotEncode(path: string, cause: unknown): IpcmError {
  const why = isError(cause) ? `: ${cause.message}` : '.';
  return new IpcmError('ERR_IPCM_UNSERIALIZABLE', `${path} could not be encoded${why}`, { cause });
}

function stepOf({ kind, items, at }: Visit): string {
  if (at === undefined) return '';
  if (typeof at === 'number') return kind?.step?.(items, at) ?? '.encode()';
  if (/^[A-Za-z_$][\w$]*$/.test(at)) return `.${at}`;
  return /^(0|[1-9]\d*)$/.test(at) ? `[${at}]` : `[${JSON.stringify(at)}]`;
}
