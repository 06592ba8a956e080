import { inspect } from 'node:util';

/** Any value as a reader would want it in a diagnostic. Strings stay as they are. */
export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : show(value);
}

/** Any value as it would look in source code. */
export function show(value: unknown): string {
  return inspect(value, { depth: 6 });
}

/** Spells out all that could end a line or steer a terminal. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function linesOf(text: string): string[] {
  return text.split(/\r?\n/).map(oneLine);
}
