import redis from '@ipcm/protocol-redis';
import { describeProtocol } from '@ipcm/testkit';
import { describeWithServer, suiteOn } from '../../../../test/servers/index.js';

describeWithServer('redis on a server', 'redis', { shareable: true }, (server) => {
  describeProtocol(redis, suiteOn(server));
});
