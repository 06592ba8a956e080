import { fileURLToPath } from 'node:url';
import { threadId } from 'node:worker_threads';
import type { Trace } from './event.ts';

const FRAMES_SEARCHED = 6;
const FRAME = /^\s*at (?:async )?(?:[^/\\]*? \()?(?!node:)([^ ].*?):(\d+):\d+\)?$/;

/** The line that called the function which called `callee`. */
export function traceAbove(callee: () => unknown): Trace | undefined {
  const holder = { stack: '' };
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = FRAMES_SEARCHED;
  Error.captureStackTrace(holder, callee);
  Error.stackTraceLimit = limit;

  // The text, unlike V8's call sites, has been through the source maps.
  for (const frame of String(holder.stack).split('\n').slice(2)) {
    const [, place, line] = FRAME.exec(frame) ?? [];
    if (!place || place.includes('(node:')) continue;
    const file = place.startsWith('file:') ? fileURLToPath(place) : place;
    return { file, line: Number(line), pid: process.pid, threadId };
  }
  return undefined;
}
