import { opendirSync } from 'node:fs';
import { resolve } from 'node:path';
import { Command } from 'commander';
import { printable } from './names.ts';

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such folder',
  ENOTDIR: 'it is not a folder',
  EACCES: 'you may not read it',
};

export function readCommandLine(): { folder: string; json: boolean } {
  const command = new Command('find-duplicates')
    .description(
      'Lists the files that have the same content, but for empty files and symbolic links.',
    )
    .argument('[folder]', 'where to look (default: node_modules)')
    .option('--json', 'print every group, as a JSON array of arrays of paths')
    .parse();

  // `npm start` moves to the package's folder, and leaves word of where the user is.
  const { npm_lifecycle_event: script, INIT_CWD: typedIn = '.' } = process.env;
  const [given] = command.args;
  const folder =
    given === undefined
      ? resolve('node_modules')
      : resolve(script === 'start' ? typedIn : '.', given);
  try {
    opendirSync(folder).closeSync();
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    command.error(printable(`Cannot scan ${folder}: ${REASONS[code] ?? message}.`));
  }
  return { folder, json: command.opts().json === true };
}
