import { IpcmError } from '@ipcm/protocol-base';

export const DEFAULT_MAX_MESSAGE_BYTES = 64 * 1024 * 1024;
const MAX_DEPTH = 1000;

/** The array around a call's arguments is ours, and does not count against the user's depth. */
export function maxDepthAt(root: string): number {
  return root === 'args' ? MAX_DEPTH + 1 : MAX_DEPTH;
}

export function tooLarge(root: string, maxBytes: number): IpcmError {
  return new IpcmError(
    'ERR_IPCM_TOO_LARGE',
    `${root} takes more than the ${maxBytes} bytes that a message may hold. ` +
      'Send it in parts, or raise maxMessageBytes on the bus.',
  );
}

export function tooDeep(root: string): IpcmError {
  return new IpcmError('ERR_IPCM_TOO_LARGE', `${root} is nested more than ${MAX_DEPTH} deep.`);
}

/** The receiver's check of plain JSON, which no reader has walked. */
export function checkDepth(parsed: unknown): unknown {
  if (typeof parsed !== 'object' || fitsIn(parsed, maxDepthAt('args'))) return parsed;
  throw tooDeep('The message');
}

function fitsIn(value: object | null, depth: number): boolean {
  if (depth === 0) return value === null;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const item: unknown = value[index];
      if (typeof item === 'object' && !fitsIn(item, depth - 1)) return false;
    }
  } else {
    for (const key in value) {
      const field: unknown = value[key as never];
      if (typeof field === 'object' && !fitsIn(field, depth - 1)) return false;
    }
  }
  return true;
}
