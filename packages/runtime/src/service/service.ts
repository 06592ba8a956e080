import { IpcmError } from '@ipcm/protocol-base';
import type { ServiceContext } from './context.ts';
import type { BusSelection, ServiceOptions } from './settings.ts';

// Shared by brand, since the class may extend the Service of another installed copy.
const PENDING_CONTEXT = Symbol.for('ipcm.pendingContext');
const BRAND = Symbol.for('ipcm.Service');
const slot = globalThis as { [PENDING_CONTEXT]?: { for: unknown; context: ServiceContext } };

/**
 * The base of every service. The methods of a subclass are what its peers can call, apart from hooks
 * and names that start with `_`. TypeScript's `private` does not hide a method from them.
 * `Events` has the name and the type of each event that it emits.
 */
export class Service<Events extends object = object> {
  /** Where the class is exported: `import.meta.url`, or `__filename` in CommonJS. */
  declare static module?: string | URL;
  /** Defaults for `start`. The caller's options win. */
  declare static options?: Widened<ServiceOptions & BusSelection & { args?: unknown[] }>;
  /** Narrows what peers can call to these methods. With `as const`, the types follow. */
  declare static expose?: readonly string[];

  /** The service's own view of the runtime. */
  declare readonly ctx: ServiceContext<Events>;

  constructor() {
    const pending = slot[PENDING_CONTEXT];
    if (pending?.for !== new.target) return;
    slot[PENDING_CONTEXT] = undefined;
    Object.defineProperty(this, 'ctx', { value: pending.context });
  }
}

// A static field is not typed by its base, so `runIn: 'thread'` in one is just a string.
type Widened<Options> = {
  [Key in keyof Options]: Options[Key] extends string | undefined
    ? string
    : Key extends 'signals'
      ? readonly string[]
      : Options[Key];
};

Object.defineProperty(Service, BRAND, { value: true });
Object.defineProperty(Service.prototype, 'ctx', {
  get(this: object): never {
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      `This ${this.constructor.name} was made with \`new\`, so it has no ctx. Use start(), or testService() in a test.`,
    );
  },
  // So that a unit test can put a stub in its place.
  set(this: object, value: unknown) {
    Object.defineProperty(this, 'ctx', { value, writable: true, configurable: true });
  },
});

/** A subclass of `Service`. */
export interface ServiceClass {
  new (...args: never[]): Service;
  readonly module?: string | URL;
  readonly options?: object;
}

export const isServiceClass = (value: unknown): value is ServiceClass =>
  typeof value === 'function' && BRAND in value;

/** Makes an instance whose constructor can use `ctx` already. */
export function construct(Class: ServiceClass, args: unknown[], context: ServiceContext): Service {
  slot[PENDING_CONTEXT] = { for: Class, context };
  try {
    return new Class(...(args as never[]));
  } finally {
    slot[PENDING_CONTEXT] = undefined;
  }
}
