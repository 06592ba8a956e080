import { hasCode, type Place, type Protocol } from '@ipcm/protocol-base';
import {
  type Driver,
  serverSettings,
  STORED_FRAME_BYTES,
  storeOperations,
} from '@ipcm/protocol-base/network';
import { connectionSource } from './connections.ts';
import { MysqlDatabase } from './database.ts';
import { MysqlStore } from './store.ts';

function isOutage(error: unknown): boolean {
  // Only an error that the server has sent has a state. Class 08 is a broken connection, and
  // 70100 is one that was killed.
  const { sqlState, fatal } = error as { sqlState?: string; fatal?: boolean };
  if (fatal || !sqlState || /^(08|70100)/.test(sqlState)) return true;
  return hasCode(error, 'ER_NO_SUCH_TABLE', 'ER_OPTION_PREVENTS_STATEMENT');
}

function driverFor(place: Place): Driver {
  const settings = serverSettings(place, { title: 'MySQL', schemes: ['mysql', 'mariadb'] });
  const acquire = connectionSource(place.route, settings.options);
  return {
    ...settings,
    isOutage,
    async open(signals) {
      const database = new MysqlDatabase(await acquire(signals), signals.ended);
      return MysqlStore.open(database, place.bus, signals);
    },
  };
}

/** Durable mailboxes in MySQL or MariaDB tables, with polling that backs off when idle. */
const mysql: Protocol = {
  name: 'mysql',
  module: import.meta.url,
  capabilities: {
    scope: 'network',
    suspend: true,
    durable: true,
    maxFrameBytes: STORED_FRAME_BYTES,
  },
  defaultRoute: 'mysql://root@localhost:3306/test',
  ...storeOperations(driverFor),
};

export default mysql;
