import type { StateRow } from './contract.ts';

/** What places a row in a listing. */
export type Position = Pick<StateRow, 'due' | 'key' | 'name'>;

/** Compares by UTF-8 bytes. `<` would put an emoji before U+E000. */
export const compareText = (a: string, b: string): number =>
  Buffer.compare(Buffer.from(a), Buffer.from(b));

/** The order of `list`. */
export const compareRows = (a: Position, b: Position): number =>
  a.due - b.due || compareText(a.key, b.key) || compareText(a.name, b.name);
