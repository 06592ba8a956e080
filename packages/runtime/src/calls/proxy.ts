// Promises, JSON and test libraries look for these on any object, and must not find a remote method.
const NEVER_REMOTE = new Set([
  'then',
  'toJSON',
  'asymmetricMatch',
  'nodeType',
  '$$typeof',
  '__esModule',
]);

const SOURCE = Symbol('ipcm.methods');

interface MethodSource {
  label(): string;
  methodFor(name: string): (...args: unknown[]) => unknown;
}

interface Methods {
  readonly [SOURCE]?: MethodSource;
}

function describe(this: Methods | undefined): string {
  return `[${this?.[SOURCE]?.label() ?? 'remote methods'}]`;
}

const base = {
  [Symbol.for('nodejs.util.inspect.custom')]: describe,
  [Symbol.for('chai/inspect')]: describe,
  toString: describe,
};

// One for all, since `get(key).call` makes such an object for each call, and V8 is slow to adopt a prototype.
const prototype: object = Object.create(
  new Proxy(base, {
    get(target, name, receiver: Methods) {
      if (typeof name === 'symbol' || name in target || NEVER_REMOTE.has(name))
        return Reflect.get(target, name, receiver);
      const value = receiver[SOURCE]?.methodFor(name);
      // Writable, so that a test can stub it.
      if (value)
        Reflect.defineProperty(receiver, name, { value, writable: true, configurable: true });
      return value;
    },
  }),
);

/**
 * An object on which every name is a method. The proxy is only above it, and each method is kept as an
 * own property once it has been made, so a second call costs a plain property read.
 */
export function methodProxy<T>(
  label: MethodSource['label'],
  methodFor: MethodSource['methodFor'],
): T {
  return Object.defineProperty(Object.create(prototype), SOURCE, { value: { label, methodFor } });
}
