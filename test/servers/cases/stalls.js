import { spawnBus as openBus, start } from '@ipcm/runtime';
import { expect } from 'chai';
import { WHOLE_SUITE } from '../suite.js';
import { Ledger } from './programs/ledger.js';
import { unique, until } from './test-bus.js';

const PEERS = 4;
const IMPATIENT = { leaseMs: 500, connectTimeoutMs: 1000 };

/**
 * For a SQL server. `sessions` gives the ids of all but the test's own, and each of `stalls` holds up
 * writes to a bus and gives a way to end that.
 */
export function stalls({ protocol, server, spawnBus, later }, { sessions, stalls: ways }) {
  for (const [what, stall] of WHOLE_SUITE ? Object.entries(ways) : []) {
    it(`does not pile up sessions behind ${what}`, async () => {
      const bus = await spawnBus(IMPATIENT);
      const peers = await Promise.all(Array.from({ length: PEERS }, (_, n) => bus.join(`p${n}`)));
      let end = await stall(bus.place.bus);
      later(() => end?.());
      const seen = new Set();
      let most = 0;
      await until(async () => {
        const ids = await sessions();
        most = Math.max(most, ids.length);
        for (const id of ids) seen.add(id);
        return seen.size >= 4 * PEERS;
      });
      // A session and its replacement may overlap for a moment.
      expect(most).to.be.at.most(2 * PEERS);
      await end();
      end = undefined;
      await until(async () => (await peers[0].activePeers()).length === PEERS);
      expect(peers.map(({ lost }) => lost)).to.eql(Array(PEERS).fill(undefined));
    });
  }

  it('takes two sessions for a named service, and one for any other peer and for all handles', async () => {
    const bus = await openBus({ protocol: protocol.name, route: server.url, name: unique() });
    later(() => bus.shutdown({ destroy: true }));
    const countIs = (count) => until(async () => (await sessions()).length === count);
    for (const name of ['a', 'b', 'c']) await start(Ledger, { bus, name, runIn: 'inline' });
    await countIs(3 * 2 + 1);
    await start(Ledger, { bus, runIn: 'inline' });
    await countIs(3 * 2 + 2);
    await bus.connect('client');
    await countIs(3 * 2 + 3);
    expect(await sessions()).to.have.lengthOf(9);
  });
}
