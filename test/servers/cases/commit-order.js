import { expect } from 'chai';
import { textsOf, until } from './test-bus.js';

/** For a SQL server. `connect` gives a connection, and `isBlocked` says if anyone waits for a lock. */
export function commitOrder({ spawnBus, later }, { connect, isBlocked }) {
  it('skips no frame whose transaction commits after a later one has begun', async () => {
    const bus = await spawnBus({ leaseMs: 3_600_000 });
    const connection = await connect();
    later(() => connection.end());
    const reader = await bus.join('reader');
    const [slow, quick] = [
      await bus.join('slow', { options: { connection } }),
      await bus.join('quick'),
    ];

    await connection.query('BEGIN');
    await slow.send('reader', 'drawn first');
    let overtaken = false;
    const sending = quick.send('reader', 'drawn second').then(() => (overtaken = true));
    await until(async () => overtaken || (await isBlocked()));
    const early = await reader.link.take(10);
    await connection.query('COMMIT');
    await sending;
    const late = await reader.link.take(10);
    expect(textsOf([...early, ...late])).to.have.members(['drawn first', 'drawn second']);
  });
}
