import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

// Debian keeps servers in sbin, and PostgreSQL's programs off the PATH altogether.
const POSTGRES_HOME = '/usr/lib/postgresql';

function folders() {
  const versions = existsSync(POSTGRES_HOME) ? readdirSync(POSTGRES_HOME) : [];
  return [
    ...(process.env.PATH ?? '').split(delimiter),
    '/usr/sbin',
    ...versions.sort((a, b) => b - a).map((version) => join(POSTGRES_HOME, version, 'bin')),
  ];
}

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** The path of a program, or `undefined`. */
export function findProgram(name) {
  return folders()
    .map((folder) => join(folder, name))
    .find(isExecutable);
}
