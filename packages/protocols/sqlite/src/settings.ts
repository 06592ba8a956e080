import { resolve } from 'node:path';
import type { Place } from '@ipcm/protocol-base';
import { badOption, handedIn } from '@ipcm/protocol-base/network';
import type Sqlite from 'better-sqlite3';

export interface Settings {
  readonly path: string;
  readonly synchronous: 'normal' | 'full';
  /** The user's own connection to the file. */
  readonly connection: Sqlite.Database | undefined;
  readonly driverOptions: Pick<Sqlite.Options, 'nativeBinding' | 'verbose'>;
}

export function sqliteSettings({ route, options }: Pick<Place, 'route' | 'options'>): Settings {
  if (route === '' || route === ':memory:' || /^[a-z]+:\/\//.test(route)) {
    throw badOption('The route for SQLite must be the path of a file, such as ./jobs.db.');
  }
  const { given, rest } = handedIn(options, 'better-sqlite3', 'pragma');
  const { synchronous = 'normal', nativeBinding, verbose, ...unknown } = rest;
  const [stray] = Object.keys(unknown);
  if (stray !== undefined) {
    throw badOption(
      `SQLite has no option ${stray}. It takes synchronous, connection, nativeBinding and verbose.`,
    );
  }
  if (synchronous !== 'normal' && synchronous !== 'full') {
    throw badOption(`The option synchronous must be 'normal' or 'full'.`);
  }
  return {
    path: resolve(route),
    synchronous,
    connection: given as Sqlite.Database | undefined,
    driverOptions: { nativeBinding, verbose } as Settings['driverOptions'],
  };
}
