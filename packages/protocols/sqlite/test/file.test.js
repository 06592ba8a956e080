import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { storeName } from '@ipcm/protocol-base/network';
import sqlite from '@ipcm/protocol-sqlite';
import Database from 'better-sqlite3';
import { expect } from 'chai';
import { drainsWhenFull } from '../../../../test/servers/cases/full.js';
import { listings, lostWakeUp } from '../../../../test/servers/cases/listings.js';
import { sqlAdmin } from '../../../../test/servers/cases/sql-admin.js';
import { expectFixture, handedIn } from '../../../../test/servers/cases/stores.js';
import {
  Peer,
  placeOf,
  rejectionOf,
  spawnTestBus,
  useCleanup,
} from '../../../../test/servers/cases/test-bus.js';

const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

describe('sqlite and its file', () => {
  const later = useCleanup();
  let folder;
  let path;
  beforeEach(() => {
    folder = fs.mkdtempSync(join(tmpdir(), 'ipcm-sqlite-'));
    path = join(folder, 'bus.db');
    later(() => fs.rmSync(folder, { recursive: true }));
  });

  const spawnBus = (options, name) =>
    spawnTestBus(sqlite, placeOf(sqlite, path, options, name), later);
  const alter = (sql) => new Database(path).exec(sql).close();
  // The index of the log is shared memory, which even a reader writes to.
  const files = () =>
    fs
      .readdirSync(folder)
      .filter((name) => !name.endsWith('-shm'))
      .map((name) => [name, fs.readFileSync(join(folder, name))]);

  async function expectRefusal(code, bus = 'fixture') {
    const place = placeOf(sqlite, path, {}, bus);
    const before = files();
    const tries = [sqlite.spawn, sqlite.unspawn, () => Peer.join(sqlite, place, 'a', false)];
    for (const attempt of tries) {
      const error = await rejectionOf(attempt(place));
      expect(error.code).to.equal(code);
      expect(error.message).to.include(path);
    }
    expect(files()).to.eql(before);
  }

  const foreignFiles = {
    'a text': () => fs.writeFileSync(path, 'Not a database at all.\n'.repeat(50)),
    'a single byte': () => fs.writeFileSync(path, '\n'),
    "another program's database": () => alter('CREATE TABLE theirs (a)'),
    "another program's database in WAL mode": () =>
      alter('PRAGMA journal_mode = WAL; CREATE TABLE theirs (a)'),
    'the database and log that a killed program left'() {
      const running = new Database(`${path}.live`).exec(
        'PRAGMA journal_mode = WAL; CREATE TABLE theirs (a)',
      );
      for (const ending of ['', '-wal']) fs.copyFileSync(`${path}.live${ending}`, path + ending);
      running.close();
    },
  };
  for (const [what, write] of Object.entries(foreignFiles)) {
    it(`refuses ${what} by name, and leaves it as it is`, async () => {
      write();
      await expectRefusal('ERR_IPCM_BAD_STORE');
    });
  }

  const newerFormats = {
    file: 'PRAGMA user_version = 2',
    bus: `UPDATE ${storeName('fixture')}_format SET version = 2`,
  };
  for (const [what, sql] of Object.entries(newerFormats)) {
    it(`refuses a ${what} of a newer format by name, and leaves it as it is`, async () => {
      fs.copyFileSync(fixture('format-1.db'), path);
      alter(sql);
      await expectRefusal('ERR_IPCM_NEWER_FORMAT');
    });
  }

  it('opens a file that was stored in format 1', async () => {
    fs.copyFileSync(fixture('format-1.db'), path);
    await expectFixture(await spawnBus({}, 'fixture'));
  });

  it('lets eight processes create one bus and write to it at once', async () => {
    const place = placeOf(sqlite, path);
    const write = (name) =>
      promisify(execFile)(process.execPath, [fixture('writer.js'), JSON.stringify(place), name]);
    const names = [...'abcdefgh'];
    const outputs = await Promise.all(names.map(write));
    expect(outputs.map(({ stderr }) => stderr).join('')).to.equal('');

    const bus = await spawnTestBus(sqlite, place, later);
    for (const name of names) {
      const reader = await bus.join(name);
      await reader.receive('299');
      expect(reader.texts).to.eql(Array.from({ length: 300 }, (_, number) => String(number)));
    }
  });

  it('waits for a lock without blocking the event loop', async () => {
    const peer = await (await spawnBus()).join('a');
    const other = new Database(path).exec('BEGIN IMMEDIATE');
    const sending = peer.send('a', 'late');
    setImmediate(() => other.exec('COMMIT').close());
    await Promise.all([sending, peer.receive('late')]);
  });

  it('keeps the file and its sockets from other users', async function () {
    if (process.platform === 'win32') this.skip();
    await (await spawnBus()).join('a');
    const modes = fs
      .readdirSync(folder)
      .map((name) => fs.statSync(join(folder, name)).mode & 0o077);
    expect(modes).to.eql([0, 0, 0, 0]);
  });

  it('sees the same holders by another path to the file', async () => {
    const bus = await spawnBus();
    await bus.join('a');
    fs.symlinkSync(path, join(folder, 'alias.db'));
    const error = await rejectionOf(bus.join('a', { route: join(folder, 'alias.db') }));
    expect(error.code).to.equal('ERR_IPCM_NAME_TAKEN');
  });

  it('refuses wrong options and routes', async () => {
    const wrong = [
      [path, { leaseMs: 500 }, /no option leaseMs/],
      [path, { synchronous: 'off' }, /'normal' or 'full'/],
      [':memory:', {}, /path of a file/],
    ];
    for (const [route, options, advice] of wrong) {
      const error = await rejectionOf(sqlite.spawn(placeOf(sqlite, route, options)));
      expect(error.code).to.equal('ERR_IPCM_BAD_OPTION');
      expect(error.message).to.match(advice);
    }
    expect(files()).to.eql([]);
  });

  const admin = sqlAdmin((...statements) => alter(`BEGIN; ${statements.join(';')}; COMMIT`));
  listings({ spawnBus, admin });
  lostWakeUp({ spawnBus, admin });
  drainsWhenFull('the disk', { protocol: 'sqlite', disk: '2m' });
  drainsWhenFull('a shared disk', { protocol: 'sqlite', disk: '2m', crowded: true });

  it("syncs as asked on the user's connection, and puts its settings back", async () => {
    const connection = new Database(path);
    later(() => connection.close());
    connection.exec('PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF');
    const levels = () =>
      ['synchronous', 'foreign_keys'].map((name) => connection.pragma(name, { simple: true }));
    const bus = await spawnBus({ connection, synchronous: 'full' });
    const [a, b] = [await bus.join('a'), await bus.join('b')];
    await a.link.close(0);
    expect(levels()).to.eql([2, 1]);
    await b.link.close(0);
    expect(levels()).to.eql([0, 0]);
  });

  handedIn({ spawnBus, later }, 'a connection', () => {
    const connection = new Database(path);
    return {
      options: { connection },
      use: () => connection.exec('SELECT 1'),
      close: () => connection.close(),
    };
  });
});
