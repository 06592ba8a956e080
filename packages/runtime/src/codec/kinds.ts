import { IpcmError } from '@ipcm/protocol-base';
import { binaryKinds } from './binary-kinds.ts';
import { type Registration, registry } from './classes.ts';
import { bareObjectKind, dataKinds } from './data-kinds.ts';
import { errorKind, errorKinds } from './error-kinds.ts';
import { type Kind, Unserializable } from './kind.ts';
import { publicErrorBrand } from './public-error.ts';

const { isDate, isNativeError } = process.getBuiltinModule('node:util').types;

/** Starts the tag of a class that travels as its fields. */
const FIELDS_TAG = 'fields:';
/** The tag of `[tag, name, data, stack?]`, where `data` is what a class's `encode` gave. */
export const ENCODED_TAG = 'encoded';

const builtIn = [...dataKinds, ...binaryKinds, ...errorKinds];
const byPrototype = new Map<object | null, Kind>(builtIn.map(([C, kind]) => [C.prototype, kind]));
byPrototype.set(null, bareObjectKind);
const byTag = new Map([...byPrototype.values()].map((kind) => [kind.tag, kind]));

const brands = { IpcmError: Symbol.for('ipcm.IpcmError'), PublicError: publicErrorBrand };

export function isError(value: unknown): value is Error {
  return isNativeError(value) || value instanceof Error;
}

/** The kind of a direct instance of a class that every peer knows. */
export function builtInKind(value: object): Kind | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  const kind = byPrototype.get(prototype);
  if (kind) return kind;
  // Node's coded errors and a fake clock's dates are of subclasses that pose as the built-in class.
  const posing = isDate(value) || isNativeError(value);
  return kindWithPrototype((posing && (value.constructor?.prototype as object)) || prototype!);
}

/** The kind of the nearest class above an error that every peer knows. */
export function nearestErrorKind(error: object): Kind {
  const prototype = Object.getPrototypeOf(error) as object | null;
  if (prototype === null) return byTag.get('Error')!;
  return kindWithPrototype(prototype) ?? nearestErrorKind(prototype);
}

/** Also knows the classes of another realm (`node:vm`), and of another copy of this library. */
function kindWithPrototype(prototype: object): Kind | undefined {
  const kind = byPrototype.get(prototype);
  if (kind) return kind;
  for (const [tag, brand] of Object.entries(brands)) {
    if (Object.hasOwn(prototype, brand)) return byTag.get(tag);
  }
  const Class: unknown = prototype.constructor;
  if (typeof Class !== 'function' || Class.prototype !== prototype) return undefined;
  const native = Function.prototype.toString.call(Class).endsWith('{ [native code] }');
  return native ? byTag.get(Class.name) : undefined;
}

/** The kind of a class that was registered with `fields: true`. */
export function fieldsKind({ prototype, options }: Registration): Kind {
  const tag = FIELDS_TAG + options.name;
  if (prototype instanceof Error) return errorKind(tag, prototype);
  return { tag, split: () => ({}), create: () => Object.create(prototype) as object };
}

export function kindWithTag(tag: string): Kind {
  const kind = byTag.get(tag);
  if (kind) return kind;
  if (tag.startsWith(FIELDS_TAG)) return fieldsKind(registered(tag.slice(FIELDS_TAG.length), true));
  throw new TypeError('it holds an unknown kind of value');
}

/** The class that a message names, which must travel here as it does at the sender. */
export function registered(name: string, byFields: boolean): Registration {
  const registration = registry.byName.get(name);
  if (registration && Boolean(registration.options.fields) === byFields) return registration;
  throw new IpcmError(
    'ERR_IPCM_UNSERIALIZABLE',
    `A message holds an instance of ${JSON.stringify(name)}, which the receiver has not ` +
      `registered${registration ? ' in the same way' : ''}. Call registerClass on both sides.`,
  );
}

export function unknownClass(value: object): Unserializable {
  const prototype = Object.getPrototypeOf(value) as object;
  const name = Object.hasOwn(prototype, 'constructor') && prototype.constructor?.name;
  return new Unserializable(
    name ? `is an instance of ${name}` : 'is an object with a prototype of its own',
    value instanceof Promise
      ? 'Is an await missing?'
      : 'Send plain data, or call registerClass on both sides.',
  );
}
