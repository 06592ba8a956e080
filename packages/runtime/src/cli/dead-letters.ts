import { inspect } from 'node:util';
import { type DeadLetter, listDeadLetters, retryDeadLetter } from '../bus/api/dead-letters.ts';
import { printable } from '../platform/report.ts';
import { type BusFlags, onBuses } from './buses.ts';
import { duration } from './figures.ts';
import { jsonOf, print } from './output.ts';
import { type Column, table } from './table.ts';

const briefly = (value: unknown): string =>
  inspect(value, { breakLength: Infinity, maxStringLength: 60 });

const columns: Column<DeadLetter>[] = [
  { title: 'ID', text: ({ id }) => id },
  { title: 'TO', text: ({ to, key }) => (key === undefined ? to : `${to} ${key}`) },
  { title: 'AGE', spare: 2, alignRight: true, text: ({ stamp }) => duration(Date.now() - stamp) },
  { title: 'TRIES', spare: 3, alignRight: true, text: ({ attempts }) => attempts },
  {
    title: 'MESSAGE',
    text: ({ call, content }) =>
      call ? `${call.method}(${call.args?.map(briefly).join(', ') ?? '…'})` : briefly(content),
  },
  { title: 'ERROR', spare: 1, text: ({ error }) => error },
];

export async function deadLetters(flags: BusFlags & { readonly retry?: string }): Promise<void> {
  const found = await onBuses(flags, async (endpoint, bus) =>
    (await listDeadLetters(endpoint)).map((letter) => ({ ...letter, info: bus.info })),
  );
  const letters = found.flat();
  if (flags.retry === undefined) {
    if (flags.json) return print(jsonOf(letters));
    return print(letters.length > 0 ? table(columns, letters).join('\n') : 'No dead letters.');
  }
  const letter = letters.find(({ id }) => id === flags.retry);
  if (!letter) throw new Error(`There is no dead letter ${printable(flags.retry)}.`);
  await onBuses({ ...flags, bus: letter.info }, (endpoint) => retryDeadLetter(endpoint, letter.id));
  await print(
    flags.json ? jsonOf(letter) : `Sent ${printable(letter.id)} to ${printable(letter.to)} again.`,
  );
}
