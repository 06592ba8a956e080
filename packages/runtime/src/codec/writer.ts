import { IpcmError } from '@ipcm/protocol-base';
import { type Registration, registry } from './classes.ts';
import { CLOSE_ARRAY, COMMA, JsonBuilder, OPEN_ARRAY } from './json-builder.ts';
import { type Kind, Unserializable } from './kind.ts';
import { builtInKind, ENCODED_TAG, fieldsKind, isError, unknownClass } from './kinds.ts';
import { maxDepthAt, tooDeep, tooLarge } from './limits.ts';
import { isPlainNumber } from './plain.ts';
import { type Exporter, referenceKind, referenceTypeOf } from './references.ts';
import { scalarToText } from './scalars.ts';

const { isProxy } = process.getBuiltinModule('node:util').types;

export const UNDEFINED_TEXT = '[]';

// A writer borrows this. One that a getter or an `encode` starts meanwhile makes its own.
let spare: JsonBuilder | undefined;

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
  readonly blobs: Uint8Array[] = [];
  protected readonly out = spare ?? new JsonBuilder();
  protected blobBytes = 0;
  protected readonly ids = new Map<object, number>();
  protected readonly visits: Visit[] = [];
  readonly #root: string;
  readonly #maxBytes: number;
  readonly #exporter: Exporter | undefined;
  #encodedDepth = 0;

  constructor(root: string, maxBytes: number, exporter?: Exporter) {
    spare = undefined;
    this.#exporter = exporter;
    this.#root = root;
    this.#maxBytes = maxBytes;
  }

  /** Gives the builder, for the text to be taken at once. */
  write(value: unknown): JsonBuilder {
    this.out.truncate(0);
    try {
      this.member([value], 0);
      return this.out;
    } catch (error) {
      this.out.truncate(0);
      if (error instanceof IpcmError && error.code === 'ERR_IPCM_TOO_LARGE') throw error;
      const path = this.#root + this.visits.map(stepOf).join('');
      if (!(error instanceof Unserializable)) throw couldNotEncode(path, error);
      const message = `${path} ${error.message}, which cannot be sent. ${error.advice}`;
      throw new IpcmError('ERR_IPCM_UNSERIALIZABLE', message);
    } finally {
      spare = this.out;
    }
  }

  protected member(holder: object, key: string | number): void {
    this.#value(holder[key as never]);
    this.checkSize();
  }

  /** Gives up a hopeless value early. */
  protected checkSize(): void {
    if (this.out.length + this.blobBytes > this.#maxBytes)
      throw tooLarge(this.#root, this.#maxBytes);
  }

  #value(value: unknown): void {
    const { out } = this;
    switch (typeof value) {
      case 'string':
        if (value.length > this.#maxBytes) throw tooLarge(this.#root, this.#maxBytes);
        return out.string(value);
      case 'number':
        return isPlainNumber(value) ? out.number(value) : this.#scalar('number', value);
      case 'bigint':
        return this.#scalar('bigint', value);
      case 'boolean':
        return out.literal(value);
      case 'undefined':
        return out.append(UNDEFINED_TEXT);
      case 'object':
        return value === null ? out.literal(null) : this.#object(value);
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

  #scalar(tag: string, value: bigint | number): void {
    this.out.name(OPEN_ARRAY, tag, COMMA);
    this.out.string(scalarToText(value));
    this.out.mark(CLOSE_ARRAY);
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
      this.blobBytes += blob.length;
      this.blobs.push(blob);
    }

    this.ids.set(value, this.ids.size);
    const visit: Visit = { value, kind, items, at: undefined };
    const count = items.length;
    this.visits.push(visit);
    const { out } = this;
    out.name(OPEN_ARRAY, kind.tag, COMMA);
    if (head === 0) out.number(0);
    else if (typeof head === 'string') out.string(head);
    else out.json(head);
    out.mark(COMMA);
    out.number(count);
    for (let index = 0; index < count; index++) {
      out.mark(COMMA);
      this.member(items, (visit.at = index));
    }
    for (const key of keys) {
      out.name(COMMA, key, COMMA);
      this.member(value, (visit.at = key));
    }
    out.mark(CLOSE_ARRAY);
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
      this.out.name(OPEN_ARRAY, ENCODED_TAG, COMMA);
      this.out.string(options.name);
      for (const index of items.keys()) {
        this.out.mark(COMMA);
        this.member(items, index);
      }
      this.out.mark(CLOSE_ARRAY);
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
    this.out.append(`["ref",${id}]`);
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
