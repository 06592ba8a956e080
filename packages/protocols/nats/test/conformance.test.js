import nats from '@ipcm/protocol-nats';
import { describeProtocol } from '@ipcm/testkit';
import { describeWithServer } from '../../../../test/servers/index.js';

describeWithServer('nats on a server', 'nats', { shareable: true }, (server) => {
  describe('core', () => describeProtocol(nats, { route: () => server.url }));
  describe('durable', () =>
    describeProtocol(nats, { route: () => server.url, options: { durable: true } }));
});
