import { expect } from 'chai';
import { startProxy } from '../proxy.js';
import { ENDLESS_LEASE } from './leases.js';

export function restores({ server, durable, spawnBus, later }) {
  it('keeps a live holder when a snapshot brings its predecessor back', async () => {
    const bus = await spawnBus(ENDLESS_LEASE);
    const addresses = ['client', 'service'];
    const joinAll = () =>
      Promise.all(
        addresses.map((address) => bus.join(address, { keep: durable && address === 'service' })),
      );
    const predecessors = await joinAll();
    const restore = await server.snapshot();
    await Promise.all(predecessors.map((peer) => peer.activePeers()));
    await Promise.all(predecessors.map(({ link }) => link.close(0)));
    const [client, service] = await joinAll();
    await client.send('service', 'before');
    await service.receive('before');

    await restore();
    await Promise.all([client, service].map((peer) => peer.warning(/no longer held/)));
    await client.send('service', 'after');
    await service.receive('after');
    expect([client.lost, service.lost]).to.eql([undefined, undefined]);
  });

  it('stops a holder whose successor is in the store, though the server has restarted since', async () => {
    const bus = await spawnBus(ENDLESS_LEASE);
    const proxy = await startProxy(server.url);
    later(() => proxy.close());
    const stale = await bus.join('worker', {
      route: proxy.url,
      options: { connectTimeoutMs: 2000 },
    });
    proxy.fallSilent();
    proxy.cut();
    const heir = await bus.joinFromChild('worker');
    heir.kill('SIGSTOP');
    await server.restart();
    proxy.recover();
    proxy.cut();
    expect(await stale.loss()).to.have.property('code', 'ERR_IPCM_NAME_TAKEN');
  });
}
