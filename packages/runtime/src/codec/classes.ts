import { IpcmError } from '@ipcm/protocol-base';

/** How the instances of a class travel: as what `encode` gives, or as their own fields. */
export type ClassOptions<Instance, Data = unknown> =
  | {
      /** The same on both sides, and unique among the registered classes. */
      name: string;
      /** Gives any value that can travel. */
      encode(instance: Instance): Data;
      /** Makes an instance from what `encode` gave. */
      decode(data: Data): Instance;
      fields?: never;
    }
  | {
      /** The same on both sides, and unique among the registered classes. */
      name: string;
      /** Copies own fields, without running the constructor. It cannot see `#private` ones. */
      fields: true;
      encode?: never;
      decode?: never;
    };

export interface Registration {
  readonly prototype: object;
  readonly options: ClassOptions<object>;
}

interface Registry {
  readonly byName: Map<string, Registration>;
  readonly byPrototype: WeakMap<object, Registration>;
}

// On a global, so that two installed copies of the runtime know the same classes.
const globals = globalThis as Record<symbol, Registry | undefined>;
export const registry = (globals[Symbol.for('ipcm.classes.v1')] ??= {
  byName: new Map(),
  byPrototype: new WeakMap(),
});

const TypedArray = Object.getPrototypeOf(Uint8Array) as typeof Uint8Array;
const keepStateOutsideFields = [
  ...[Array, Map, Set, WeakMap, WeakSet, Date, RegExp, Promise, URL, URLSearchParams],
  ...[ArrayBuffer, DataView, TypedArray, Number, String, Boolean, DOMException],
];

/**
 * Lets instances of exactly this class travel in messages. Call it on both sides, best in the module
 * that defines the class. A subclass needs a registration of its own.
 *
 * @example
 * registerClass(Money, { name: 'Money', encode: (m) => m.cents, decode: (c) => new Money(c) });
 */
export function registerClass<Instance extends object, Data>(
  Class: { readonly prototype: Instance; readonly name: string },
  options: ClassOptions<NoInfer<Instance>, Data>,
): void {
  const problem = problemWith(Class, options);
  if (problem) throw new IpcmError('ERR_IPCM_BAD_OPTION', `Cannot register a class: ${problem}`);
  const registration = { prototype: Class.prototype, options } as Registration;
  registry.byName.set(options.name, registration);
  registry.byPrototype.set(Class.prototype, registration);
}

function problemWith(Class: unknown, options: unknown): string | undefined {
  if (typeof Class !== 'function' || !Class.prototype) return 'the first argument is not a class.';
  const usage = 'Give { name, encode, decode } or { name, fields: true }.';
  const { name, encode, decode, fields, ...rest } = Object(options) as Record<string, unknown>;
  const [unknown] = Object.keys(rest);
  if (unknown !== undefined) return `${JSON.stringify(unknown)} is not an option. ${usage}`;
  if (typeof name !== 'string' || name === '') return `${Class.name} needs a name. ${usage}`;

  const byFields = fields === true && encode === undefined && decode === undefined;
  const byFunctions = !fields && typeof encode === 'function' && typeof decode === 'function';
  if (!byFields && !byFunctions) return `it is not clear how ${Class.name} travels. ${usage}`;

  const base = keepStateOutsideFields.find((Base) => Class.prototype instanceof Base);
  if (byFields && base) {
    return `fields: true cannot see the ${base.name} inside ${Class.name}. Give encode and decode.`;
  }
  // A module that is loaded twice defines its class twice, and that is no clash.
  const holder = registry.byName.get(name)?.prototype.constructor.name;
  if (holder !== undefined && holder !== Class.name) {
    return `the name ${JSON.stringify(name)} belongs to ${holder}. Give ${Class.name} another.`;
  }
  return undefined;
}
