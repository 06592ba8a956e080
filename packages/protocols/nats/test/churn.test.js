import nats from '@ipcm/protocol-nats';
import { expect } from 'chai';
import { describeWithServer } from '../../../../test/servers/index.js';

describeWithServer('nats with buses that come and go', 'nats', {}, (server) => {
  it('makes one bus while the last other is being removed', async () => {
    const loops = ['a', 'b', 'c'].map(async (bus) => {
      const place = { route: server.url, bus, options: {}, capabilities: nats.capabilities };
      for (let round = 0; round < 40; round++) {
        await nats.spawn(place);
        await nats.unspawn(place);
      }
    });
    expect((await Promise.allSettled(loops)).flatMap(({ reason }) => reason ?? [])).to.eql([]);
  });
});
