import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import protocol, { stateStore } from '@ipcm/protocol-sqlite';
import { describeStateStore } from '@ipcm/testkit';
import Database from 'better-sqlite3';
import { expect } from 'chai';
import { rejectionOf, useCleanup } from '../../../../test/servers/cases/test-bus.js';
import {
  acrossProcesses,
  addLease,
  bearsFullDisk,
  commitOf,
  everyStore,
  stateOf,
  useService,
} from '../../../../test/servers/state/index.js';

describe('state in sqlite', () => {
  const later = useCleanup();
  let path;
  beforeEach(() => {
    const folder = fs.mkdtempSync(join(tmpdir(), 'ipcm-sqlite-'));
    path = join(folder, 'state.db');
    later(() => fs.rmSync(folder, { recursive: true }));
  });
  const route = () => path;
  const open = useService(stateStore, route, later);

  function connect() {
    const connection = new Database(path);
    later(() => connection.close());
    return connection;
  }

  const admin = {
    // Each test has a new file.
    clear() {},
    loadFixture: () => fs.copyFileSync(new URL('fixtures/state-1.db', import.meta.url), path),
    setFormat: (version) =>
      connect().exec(`UPDATE ipcm_state_format SET version = ${version}`).close(),
    contents: () => fs.readFileSync(path),
    read: (...id) =>
      connect()
        .prepare('SELECT value FROM ipcm_state WHERE service = ? AND key = ?')
        .pluck()
        .get(id),
  };

  everyStore({ protocol, route, open, admin, later });
  acrossProcesses({ protocol, route, open, admin });
  describeStateStore(stateStore, { route });
  bearsFullDisk('sqlite');

  it("refuses another program's database, and leaves it as it is", async () => {
    connect().exec('CREATE TABLE theirs (a)').close();
    const before = admin.contents();
    expect(await rejectionOf(open())).to.have.property('code', 'ERR_IPCM_BAD_STORE');
    expect(admin.contents()).to.eql(before);
  });

  it('writes nothing of a commit that fails half way', async () => {
    const store = await addLease(await open());
    const error = await rejectionOf(
      store.commit(commitOf('first', 1, [stateOf('a'), stateOf('b', null)])),
    );
    expect(error.code).to.equal('ERR_IPCM_BAD_STORE');
    await store.commit(commitOf('first', 1, [stateOf('c')]));
    expect(await store.keys('', '', 9)).to.eql(['c']);
  });

  it("waits for a transaction on the user's connection, reads meanwhile, and is no part of it", async () => {
    await open();
    const connection = connect();
    const store = await addLease(await open({ options: { connection } }));
    connection.exec('BEGIN IMMEDIATE');
    const commit = store.commit(commitOf('first', 1, [stateOf('a')]));
    await new Promise(setImmediate);
    expect(await store.load(['a'])).to.eql([]);
    connection.exec('ROLLBACK');
    await commit;
    expect(await store.load(['a'])).to.eql([stateOf('a')]);
  });

  it('syncs all but renewals, unless it is told not to', async () => {
    async function levelsOfCommits(options, lease) {
      const levels = [];
      let level;
      function verbose(sql) {
        level = /synchronous = (\w+)/.exec(sql)?.[1] ?? level;
        if (sql.includes('SET sequence')) levels.push(level);
      }
      const store = await addLease(await open({ options: { ...options, verbose } }), lease);
      for (const [index, put] of [[stateOf('a')], [], [stateOf('b')]].entries())
        await store.commit(commitOf(lease, index + 1, put));
      return levels;
    }
    expect(await levelsOfCommits({}, 'a')).to.eql(['full', 'normal', 'full']);
    expect(await levelsOfCommits({ synchronous: 'normal' }, 'b')).to.eql(Array(3).fill('normal'));
  });
});
