import { loadDefault } from '../load-module.ts';
import type { Formatter } from './formatter.ts';
import { tap } from './tap.ts';
import { terminal } from './terminal.ts';

const known: Formatter[] = [terminal, tap];
let chosen: Formatter | undefined;

/** The formatters that have a short name, newest first. */
export function formatters(): Formatter[] {
  return [...known];
}

/** Gives a formatter a short name. After the first output this is too late, and warns. */
export function addFormatter(formatter: Formatter): void {
  if (chosen) {
    process.emitWarning(
      `The formatter ${formatter.name} was added too late: ${chosen.name} is in use.`,
    );
  }
  known.unshift(formatter);
}

/** Chooses the formatter, whatever `IPCM_FORMATTER` says. Works once, before the first output. */
export function setFormatter(formatter: Formatter | string): void {
  if (chosen) throw new Error(`The formatter is ${chosen.name} already. Set it once, and first.`);
  chosen = typeof formatter === 'string' ? find(formatter) : formatter;
}

export function chosenFormatter(): Formatter {
  return (chosen ??= find(process.env.IPCM_FORMATTER || tap.name));
}

function find(specifier: string): Formatter {
  const named = known.find(({ name }) => name.toLowerCase() === specifier.toLowerCase());
  if (named) return named;
  try {
    const loaded = loadDefault(specifier) as Formatter;
    if (typeof loaded.write !== 'function') throw new TypeError('It has no write() method.');
    return loaded;
  } catch (cause) {
    const names = known.map(({ name }) => name).join(', ');
    throw new Error(
      `Cannot load the formatter ${specifier}. Name one of ${names}, or a module that exports one by default.`,
      { cause },
    );
  }
}
