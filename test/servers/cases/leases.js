import { once } from 'node:events';
import { expect } from 'chai';
import { rejectionOf, textsOf } from './test-bus.js';

// No test could outwait this one, so whatever happens under it is not the lease's doing.
export const ENDLESS_LEASE = { leaseMs: 3_600_000 };
export const SHORT_LEASE = { leaseMs: 400 };

export function leases({ durable, spawnBus }) {
  it('refuses a claim while the holder is busy, and grants it at once when it is killed', async () => {
    const bus = await spawnBus(ENDLESS_LEASE);
    const holder = await bus.joinFromChild('worker');
    holder.kill('SIGSTOP');
    expect(await rejectionOf(bus.join('worker'))).to.have.property('code', 'ERR_IPCM_NAME_TAKEN');
    await holder.end();
    const heir = await bus.join('worker');
    expect(await heir.activePeers()).to.eql(['worker']);
  });

  it('stops a holder that comes back after its lease has passed to another', async () => {
    const bus = await spawnBus();
    const sender = await bus.join('sender');
    if (durable) {
      await (await bus.join('worker')).link.close(Infinity);
      await sender.send('worker', 'before');
    }
    const stale = await bus.joinFromChild('worker', { keep: durable, options: SHORT_LEASE });
    stale.kill('SIGSTOP');
    await sender.noticeEndOf('worker');
    const heir = await bus.join('worker', { keep: durable });
    await sender.send('worker', 'after');

    stale.send('go on');
    stale.kill('SIGCONT');
    const [report] = await once(stale, 'message');
    expect(report).to.deep.include({ code: 'ERR_IPCM_NAME_TAKEN', texts: [] });
    expect(await sender.activePeers()).to.eql(['sender', 'worker']);
    if (!durable) return heir.receive('after');
    expect(report.outcomes).to.eql(['rejected', 'rejected']);
    await heir.link.close(Infinity);
    const { link } = await bus.join('worker');
    expect(textsOf(await link.take(10))).to.eql(['before', 'after']);
    expect(link.bookmark).not.to.equal('stale bookmark');
  });

  it('declares nobody dead when the whole process was blocked for longer than the lease', async () => {
    const bus = await spawnBus(SHORT_LEASE);
    const [a, b] = await Promise.all([bus.join('a'), bus.join('b')]);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2 * SHORT_LEASE.leaseMs);
    expect(await a.activePeers()).to.eql(['a', 'b']);
    await a.send('b', 'still here');
    await b.receive('still here');
    expect([...a.warnings, ...b.warnings]).to.eql([]);
  });

  it('tells a link that its bus was destroyed', async () => {
    const bus = await spawnBus(SHORT_LEASE);
    const peer = await bus.join('a');
    await bus.destroy();
    expect((await peer.loss()).message).to.match(/There is no bus/);
  });
}
