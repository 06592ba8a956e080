import mysql from '@ipcm/protocol-mysql';
import { describeProtocol } from '@ipcm/testkit';
import { describeWithServer, suiteOn } from '../../../../test/servers/index.js';

describeWithServer('mysql on a server', 'mysql', { shareable: true }, (server) => {
  describeProtocol(mysql, suiteOn(server));
});
