import { inspect, types } from 'node:util';
import { real } from './clock.ts';

const QUIET_MS = 5000;
const recent = new Map<string, { at: number; skipped: number }>();

/** Spells out, as JSON would, each character that a terminal would obey rather than show. */
export function escaped(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A name as it may go into a log or a terminal: no control character, and no endless line. */
export function printable(name: string): string {
  // The pattern of `escaped` takes each start most of a millisecond to compile.
  if (/^[ -~]{0,80}$/.test(name)) return name;
  return escaped(name.length > 80 ? `${name.slice(0, 80)}…` : name);
}

/** What was thrown, in one line. */
export function summaryOf(thrown: unknown): string {
  if (thrown instanceof Error || types.isNativeError(thrown))
    return String(thrown.message || thrown.name);
  return typeof thrown === 'string' ? thrown : inspect(thrown, { breakLength: Infinity });
}

/** Writes to stderr as `console` does: a reader that has gone is no reason to crash. */
export function writeToStderr(text: string): void {
  process.stderr.write(text, (error) => error && process.stderr.once('error', () => {}));
}

/** Writes to stderr, followed by the whole of an error if there is one. */
export function log(text: string, ...error: [unknown?]): void {
  writeToStderr(`[ipcm] ${text}${error.length > 0 ? `\n${inspect(error[0])}` : ''}\n`);
}

/** Warns through `process.emitWarning`, at most once in five seconds for each `topic`. */
export function warn(message: string, topic = message): void {
  const now = real.now();
  const last = recent.get(topic);
  if (last && now - last.at < QUIET_MS) return void last.skipped++;
  if (recent.size > 1000) recent.clear();
  recent.set(topic, { at: now, skipped: 0 });
  const more = last?.skipped ? ` (and ${last.skipped} more like it)` : '';
  process.emitWarning(message + more, 'IpcmWarning');
}

/** Lets an error of the user's callback surface as uncaught, without unwinding the runtime's work. */
export function guarded(callback: () => unknown): void {
  try {
    callback();
  } catch (error) {
    real.nextTick(() => {
      throw error;
    });
  }
}
