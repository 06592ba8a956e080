import postgres from '@ipcm/protocol-postgres';
import { describeProtocol } from '@ipcm/testkit';
import { describeWithServer, suiteOn } from '../../../../test/servers/index.js';

describeWithServer('postgres on a server', 'postgres', { shareable: true }, (server) => {
  describeProtocol(postgres, suiteOn(server));
});
