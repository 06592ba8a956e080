import { inspect, types } from 'node:util';
import { escaped, summaryOf } from '../platform/report.ts';

/** Text that keeps its lines and tabs, and can do nothing else to a terminal. */
const harmless = (text: string): string => text.replace(/[^\n\t]+/g, escaped);

/** Resolves once the text is out, so that a slow reader holds up the writer. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(`${text}\n`, () => resolve()));
}

/** A remark for the user, kept out of what a script reads. */
export function remark(text: string): void {
  process.stderr.write(`${harmless(text)}\n`);
}

export function printFailure(error: unknown): void {
  const summary = summaryOf(error);
  const cause = (error as Error | undefined)?.cause;
  const untold = cause !== undefined && !summary.includes(summaryOf(cause).replace(/\.$/, ''));
  remark(`error: ${summary}${untold ? ` (${summaryOf(cause)})` : ''}`);
}

/** A string goes out as it is, unless a terminal would act on it. */
export function textOf(value: unknown): string {
  if (typeof value === 'string') return process.stdout.isTTY ? harmless(value) : value;
  return harmless(inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null }));
}

/** One line of JSON, in which a value that JSON lacks takes the nearest form that keeps its content. */
export function jsonOf(value: unknown): string {
  return escaped(
    JSON.stringify(value ?? null, function (this: Record<string, unknown>, key, plain: unknown) {
      const item = this[key];
      if (typeof item === 'bigint' || types.isRegExp(item)) return String(item);
      if (typeof item === 'number' && !Number.isFinite(item)) return String(item);
      if (types.isMap(item) || types.isSet(item) || types.isTypedArray(item)) return [...item];
      if (types.isArrayBuffer(item)) return [...new Uint8Array(item)];
      if (item instanceof Error) return { ...item, name: item.name, message: item.message };
      return plain;
    }),
  );
}
