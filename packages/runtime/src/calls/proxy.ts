// Promises, JSON and test libraries look for these on any object, and must not find a remote method.
const NEVER_REMOTE = new Set([
  'then',
  'toJSON',
  'asymmetricMatch',
  'nodeType',
  '$$typeof',
  '__esModule',
]);

/**
 * An object on which every name is a method. The proxy is only its prototype, and each method is kept
 * as an own property once it has been made, so a second call costs a plain property read.
 */
export function methodProxy<T>(
  label: string,
  methodFor: (name: string) => (...args: unknown[]) => unknown,
): T {
  const describe = (): string => `[${label}]`;
  const base = {
    [Symbol.for('nodejs.util.inspect.custom')]: describe,
    [Symbol.for('chai/inspect')]: describe,
    toString: describe,
  };
  const methods: object = Object.create(
    new Proxy(base, {
      get(target, name, receiver) {
        if (typeof name === 'symbol' || name in target || NEVER_REMOTE.has(name))
          return Reflect.get(target, name, receiver);
        const value = methodFor(name);
        // Writable, so that a test can stub it.
        Reflect.defineProperty(methods, name, { value, writable: true, configurable: true });
        return value;
      },
    }),
  );
  return methods as T;
}
