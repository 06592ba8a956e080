import { inspect } from 'node:util';
import { describeStateStore } from '@ipcm/testkit';
import { expect } from 'chai';
import { rejectionOf, until, useCleanup } from '../cases/test-bus.js';
import { describeWithServer } from '../mocha.js';
import { WHOLE_SUITE } from '../suite.js';
import { acrossProcesses, everyStore } from './every-store.js';
import { addLease, commitOf, stateOf, useService } from './place.js';
import { startTap } from './tap.js';

const PASSWORD = 'hush-hush';

async function expectUnreachable(promise) {
  const error = await rejectionOf(promise);
  expect(error.code, error.message).to.equal('ERR_IPCM_UNREACHABLE');
  expect(inspect(error, { depth: 9, showHidden: true })).to.not.include(PASSWORD);
}

/** The testkit's suite, and what a state store on a server must bear besides. */
export function describeStateOnServer({ default: protocol, stateStore }, adminFor, more) {
  const title = `state on ${protocol.name}`;
  // With any less, Redis may confirm a write that it has not yet handed to the system.
  const args = protocol.name === 'redis' ? ['--appendfsync', 'always'] : [];
  describeWithServer(title, protocol.name, { password: PASSWORD, args }, (server) => {
    const later = useCleanup();
    const route = () => server.url;
    const open = useService(stateStore, route, later);
    const context = { protocol, server, route, open, admin: adminFor(server), later };

    everyStore(context);
    if (WHOLE_SUITE) acrossProcesses(context);
    describeStateStore(stateStore, { route });

    it('applies a commit once when its reply is lost and it is sent again', async () => {
      const tap = await startTap(server.url, later);
      const [store, reader] = [await addLease(await open({ route: tap.url })), await open()];
      await store.commit(commitOf('first', 1, [stateOf('a', '1')]));
      tap.losesReplies = true;
      const lost = expectUnreachable(store.commit(commitOf('first', 2, [stateOf('a', '2')])));
      await until(async () => (await reader.load(['a']))[0].value === '2');
      tap.cut();
      await lost;
      tap.losesReplies = false;
      expect(await store.commit(commitOf('first', 2, [stateOf('a', '3')]))).to.equal(true);
      expect(await reader.load(['a'])).to.eql([stateOf('a', '2')]);
    });

    if (WHOLE_SUITE)
      it('gives up on a silent server, and connects anew for the next call', async () => {
        const tap = await startTap(server.url, later);
        const store = await open({ route: tap.url, options: { connectTimeoutMs: 3000 } });
        tap.losesReplies = true;
        await Promise.all([store.load(['a']), store.revoke('a')].map(expectUnreachable));
        tap.losesReplies = false;
        expect(await store.load(['a'])).to.eql([]);
      });

    it('keeps rows, sequences and fences through a crash of the server', async () => {
      const store = await addLease(await open());
      await store.createLease('revoked');
      await store.revoke('revoked');
      await store.commit(commitOf('first', 1, [stateOf('a')]));
      await server.stop({ crash: true });
      later(() => server.start());
      await expectUnreachable(store.load(['a']));
      await expectUnreachable(store.commit(commitOf('first', 2)));
      await server.start();
      expect(await store.commit(commitOf('first', 1, [stateOf('a', '2')]))).to.equal(true);
      expect(await store.commit(commitOf('revoked', 1, [stateOf('a', '3')]))).to.equal(false);
      expect(await store.load(['a'])).to.eql([stateOf('a')]);
      expect(await store.acquire('revoked', [0])).to.eql(new Map([[0, 'first']]));
    });

    it('keeps a wrong password out of its error', async () => {
      await expectUnreachable(open({ route: server.url.replace(PASSWORD, `${PASSWORD}-wrong`) }));
    });

    more(context);
  });
}

/** `isLocked` tells whether some transaction has a lease's row. `put` are the rows to commit. */
export function revokesPausedWriter({ server, open, later }, { isLocked, put, prepare }) {
  it('revokes a lease whose holder has fallen silent in the middle of a commit', async () => {
    await prepare?.();
    const tap = await startTap(server.url, later);
    const options = { connectTimeoutMs: 3_600_000 };
    const [store, rival] = [await addLease(await open({ route: tap.url, options })), await open()];
    const rows = (value) => put.map((row) => ({ ...row, value: row.value + value }));
    await store.commit(commitOf('first', 1, rows(1)));
    const before = tap.sent;
    await store.commit(commitOf('first', 2, rows(2)));
    // All of a like commit but its last bytes.
    tap.passUpTo = 2 * tap.sent - before - 5;
    let hasFailed = false;
    const stuck = expectUnreachable(
      store.commit(commitOf('first', 3, rows(3))).finally(() => (hasFailed = true)),
    );
    // A server may hang up by itself, before we have seen the lock.
    await until(() => hasFailed || isLocked());
    await rival.revoke('first');
    await stuck;
    expect(await rival.find(put)).to.have.deep.members(rows(2));
  });
}

/** `make` gives the user's own connection or pool in `options`, and a way to `close` it. */
export function lendsSettings({ server, open }, what, make) {
  it(`takes only the settings of ${what} of the user's`, async () => {
    const { options, close } = await make();
    const route = Object.assign(new URL(server.url), { password: 'wrong' }).href;
    const store = await addLease(await open({ route, options }));
    await close();
    await store.commit(commitOf('first', 1, [stateOf('a')]));
    expect(await (await open()).load(['a'])).to.eql([stateOf('a')]);
  });
}
