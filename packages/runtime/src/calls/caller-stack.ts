import { hasCode, IpcmError } from '@ipcm/protocol-base';
import { isError } from '../codec/kinds.ts';
import { printable } from '../platform/report.ts';

const FIRST_FRAME = '\n    at ';

/**
 * Puts the frames of the code that awaits the running async function at the top of an error's stack.
 * `thrownIn` names the place of an error that came from elsewhere, whose own frames stay beneath.
 */
export function addCallerFrames(error: unknown, thrownIn?: string): void {
  if (!isError(error) || typeof error.stack !== 'string') return;
  const here: { stack?: unknown } = {};
  Error.captureStackTrace(here, addCallerFrames);
  // After the heading and the function that has called this one.
  const frames = String(here.stack)
    .split('\n')
    .slice(2)
    .filter((line) => !line.includes('node:internal/'))
    .map((line) => `\n${line}`)
    .join('');
  const { stack, message } = error;
  const end = stack.indexOf(FIRST_FRAME, stack.indexOf(message) + String(message).length);
  const [heading, own] = end < 0 ? [stack, ''] : [stack.slice(0, end), stack.slice(end)];
  const whole = thrownIn
    ? `${heading}${frames}\n    --- thrown in ${thrownIn} ---${own}`
    : `${heading}${hintFor(error)}${frames || own}`;
  Reflect.set(error, 'stack', whole);
}

function hintFor(error: Error): string {
  if (!(error instanceof IpcmError && hasCode(error, 'ERR_IPCM_REMOTE'))) return '';
  const { service, method, requestId } = error as unknown as Record<string, string>;
  return `\n    ${printable(service!)}.${printable(method!)} threw. Its stderr has the error under request ${requestId}; start it with exposeErrorDetails: true to get that here.`;
}

/**
 * A promise that rejects with the error, once its stack shows who awaits that promise. V8 finds those
 * frames by following the promises that wait, so a call that succeeds need not capture any.
 */
export async function rejectWithCaller(error: unknown, thrownIn?: string): Promise<never> {
  // A promise that is resolved with this one takes two turns to begin waiting for it.
  await undefined;
  await undefined;
  addCallerFrames(error, thrownIn);
  throw error;
}
