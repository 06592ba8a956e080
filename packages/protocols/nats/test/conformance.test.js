import nats from '@ipcm/protocol-nats';
import { describeProtocol } from '@ipcm/testkit';
import { describeWithServer, suiteOn } from '../../../../test/servers/index.js';

describeWithServer('nats on a server', 'nats', { shareable: true }, (server) => {
  describe('core', () => describeProtocol(nats, suiteOn(server)));
  describe('durable', () =>
    describeProtocol(nats, { ...suiteOn(server), options: { durable: true } }));
});
