import postgres from '@ipcm/protocol-postgres';
import { describeProtocol } from '@ipcm/testkit';
import { describeWithServer } from '../../../../test/servers/index.js';

describeWithServer('postgres on a server', 'postgres', { shareable: true }, (server) => {
  describeProtocol(postgres, { route: () => server.url });
});
