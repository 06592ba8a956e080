import type { StateStore } from '@ipcm/protocol-base';
import { connectState, handedIn, serverSettings } from '@ipcm/protocol-base/network';
import { connectionSource } from '../connections.ts';
import { cureFor, isFull, isOutage } from '../failures.ts';
import { MysqlState } from './session.ts';

const LENT_SETTINGS = [
  ...['host', 'port', 'localAddress', 'socketPath', 'stream', 'ssl', 'compress', 'database'],
  ...['user', 'password', 'password2', 'password3', 'passwordSha1', 'authPlugins'],
];

// The user's connection or pool only lends its settings: a commit needs several statements in one
// query, and must not become part of a transaction of theirs.
function ownOptions(options: Record<string, unknown>): Record<string, unknown> {
  const { given, rest } = handedIn(options, 'mysql2', 'execute');
  if (!given) return rest;
  type Configured = {
    config: Record<string, unknown> & { connectionConfig?: Record<string, unknown> };
  };
  // A pool of `mysql2/promise` is a wrapper, with the real thing in a field.
  const { config } = (given as { pool?: Configured }).pool ?? (given as Configured);
  const lent = config.connectionConfig ?? config;
  return Object.fromEntries(LENT_SETTINGS.map((name) => [name, lent[name]]));
}

/** Keeps the state of entities in MySQL or MariaDB tables. */
export const stateStore: StateStore = {
  name: 'mysql',
  async open(place) {
    const settings = serverSettings(place, { title: 'MySQL', schemes: ['mysql', 'mariadb'] });
    const options = { ...ownOptions(settings.options), multipleStatements: true };
    const connect = connectionSource(place.route, options);
    return connectState({
      ...settings,
      commitsApart: true,
      isOutage,
      isFull,
      cureFor,
      open: async (signals) =>
        MysqlState.open(await connect(signals), place.service, signals.ended),
    });
  },
};
