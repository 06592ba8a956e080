import type { Place, Protocol } from '@ipcm/protocol-base';
import {
  type Driver,
  serverSettings,
  STORED_FRAME_BYTES,
  storeOperations,
} from '@ipcm/protocol-base/network';
import { connectionSource } from './connections.ts';
import { MysqlDatabase } from './database.ts';
import { cureFor, isFull, isOutage } from './failures.ts';
import { MysqlStore } from './store.ts';

function driverFor(place: Place): Driver {
  const settings = serverSettings(place, { title: 'MySQL', schemes: ['mysql', 'mariadb'] });
  const acquire = connectionSource(place.route, settings.options);
  return {
    ...settings,
    isOutage,
    isFull,
    cureFor,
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
