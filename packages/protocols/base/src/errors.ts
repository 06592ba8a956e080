/** The stable codes of the library's errors. */
export type ErrorCode = `ERR_IPCM_${
  | 'TIMEOUT'
  | 'PEER_GONE'
  | 'NO_SUCH_PEER'
  | 'NO_SUCH_METHOD'
  | 'NO_SUCH_REQUEST'
  | 'NAME_TAKEN'
  | 'REMOTE'
  | 'START_FAILED'
  | 'MAILBOX_FULL'
  | 'TOO_LARGE'
  | 'UNSERIALIZABLE'
  | 'STOPPING'
  | 'UNSUPPORTED'
  | 'BAD_OPTION'
  | 'UNHANDLED'
  | 'CLOSED'
  | 'BAD_FRAME'
  | 'BAD_STORE'
  | 'STORE_FULL'
  | 'NEWER_FORMAT'
  | 'UNREACHABLE'
  | 'CRASHED'}`;

const brand = Symbol.for('ipcm.IpcmError');

/** An error of the library. Tell them apart by `code`, which is stable; the message is not. */
export class IpcmError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  // By brand, so that `instanceof` holds between two installed copies of this package.
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== IpcmError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && brand in value;
  }
}

// A bundler renames a class that refers to itself, and Node prints that name.
Object.defineProperty(IpcmError, 'name', { value: 'IpcmError' });
Object.defineProperties(IpcmError.prototype, {
  name: { value: 'IpcmError', writable: true, configurable: true },
  [brand]: { value: true },
});

/** Whether something thrown has one of these codes, be it the library's, Node's or a driver's. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code?: string } | null | undefined)?.code as string);
}

/** The error for `connect` to throw when the address is held. */
export function nameTaken(address: string): IpcmError {
  return new IpcmError('ERR_IPCM_NAME_TAKEN', `The address ${address} is taken.`);
}

/** The error for `send` to throw when the address is not on the bus. */
export function noSuchPeer(address: string): IpcmError {
  return new IpcmError('ERR_IPCM_NO_SUCH_PEER', `The address ${address} is not on the bus.`);
}

/** The error for a store, frame or record whose format is newer than this release knows. */
export function newerFormat(what: string, found: number, known: number): IpcmError {
  return new IpcmError(
    'ERR_IPCM_NEWER_FORMAT',
    `${what} has format version ${found}, and this release reads up to ${known}. Upgrade ipcm.`,
  );
}
