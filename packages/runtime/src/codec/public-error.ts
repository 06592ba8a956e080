export const publicErrorBrand = Symbol.for('ipcm.PublicError');

/**
 * An error that is meant for the caller. Thrown from a handler, it arrives with its message, code,
 * fields and cause even without `exposeErrorDetails`. So does an instance of a subclass.
 */
export class PublicError extends Error {
  /** Whatever the thrower gave for callers to tell errors apart by. */
  declare readonly code?: string | number;

  constructor(message: string, options?: { code?: string | number; cause?: unknown }) {
    super(message, options);
    if (options?.code !== undefined) this.code = options.code;
  }

  // By brand, so that `instanceof` holds between two installed copies of this package.
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== PublicError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && publicErrorBrand in value;
  }
}

// A bundler renames a class that refers to itself, and Node prints that name.
Object.defineProperty(PublicError, 'name', { value: 'PublicError' });
Object.defineProperties(PublicError.prototype, {
  name: { value: 'PublicError', writable: true, configurable: true },
  [publicErrorBrand]: { value: true },
});
