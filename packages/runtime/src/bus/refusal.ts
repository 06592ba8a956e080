import { type ErrorCode, hasCode, IpcmError } from '@ipcm/protocol-base';
import { describeExit, type Exit } from '../platform/exit.ts';
import { summaryOf } from '../platform/report.ts';

/** Why something was not done. `why` is a sentence without its full stop. */
export interface Refusal {
  readonly code: ErrorCode;
  readonly why: string;
  readonly cause?: unknown;
}

/** A full store or a broken link can lose one frame and take the next. */
export const GAP: Refusal = {
  code: 'ERR_IPCM_UNREACHABLE',
  why: 'a part of it was lost on its way',
};
export const STOPPING: Refusal = { code: 'ERR_IPCM_STOPPING', why: 'the service is stopping' };
export const CLOSED: Refusal = {
  code: 'ERR_IPCM_CLOSED',
  why: 'the connection to the bus is closed',
};

export function goneBy(exit: Exit): Refusal {
  return {
    code: 'ERR_IPCM_PEER_GONE',
    why: `the service ${describeExit(exit)}`,
    cause: exit.error,
  };
}

/** An error of the codec or the protocol, as the reason for a refusal. */
export function failureOf(error: unknown): Refusal {
  if (hasCode(error, 'ERR_IPCM_NO_SUCH_PEER'))
    return { code: 'ERR_IPCM_NO_SUCH_PEER', why: 'it has left the bus' };
  if (error instanceof IpcmError)
    return { code: error.code, why: error.message, cause: error.cause };
  return { code: 'ERR_IPCM_UNREACHABLE', why: summaryOf(error), cause: error };
}

/** `subject` names what failed, as in "The cast to counter.add". */
export function errorOf(subject: string, { code, why, cause }: Refusal): IpcmError {
  const message = `${subject} failed: ${why}${/[.?]$/.test(why) ? '' : '.'}`;
  return new IpcmError(code, message, cause === undefined ? undefined : { cause });
}

/** A refusal that is thrown within a handler, and reaches the caller as the runtime's own. */
export class Refused extends IpcmError implements Refusal {
  readonly why: string;

  constructor({ code, why }: Refusal) {
    super(code, why);
    this.why = why;
  }
}
