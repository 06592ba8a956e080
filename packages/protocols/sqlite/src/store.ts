import type { Entry, Selection, Signals } from '@ipcm/protocol-base/network';
import { SqlStore } from '@ipcm/protocol-base/sql';
import { SqliteDatabase } from './database.ts';
import { dialect } from './dialect.ts';
import { WakeSockets } from './wake-sockets.ts';
import type { BusFile } from './file.ts';
import { checkRoom } from './room.ts';

const ANY_BUS = `SELECT 1 FROM sqlite_schema WHERE name NOT LIKE 'sqlite%' LIMIT 1`;
// Each takes a descriptor.
const SOCKETS_AT_ONCE = 64;
// A service needs a few such notes to start and to stop. A dead letter must leave room, as mail does.
const SHORT_NOTE_LENGTH = 1024;

async function mapInBatches<T, R>(items: T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for (let start = 0; start < items.length; start += SOCKETS_AT_ONCE) {
    results.push(...(await Promise.all(items.slice(start, start + SOCKETS_AT_ONCE).map(work))));
  }
  return results;
}

export class SqliteStore extends SqlStore {
  readonly epoch = '';
  readonly #file: BusFile;
  readonly #database: SqliteDatabase;
  readonly #wakeSockets: WakeSockets;
  readonly #holders = `SELECT beacon FROM ${this.tables.peers} WHERE state = 'held'`;
  readonly #holderOf = `${this.#holders} AND address = :address`;

  constructor(file: BusFile, bus: string, signals: Signals) {
    const database = new SqliteDatabase(file.connection, signals.ended);
    super(database, dialect, bus);
    this.#file = file;
    this.#database = database;
    this.#wakeSockets = new WakeSockets(file.peersDirectory, signals);
  }

  /** The last bus in a file takes the file with it. */
  override async destroy(): Promise<void> {
    await super.destroy();
    if ((await this.#database.rows(ANY_BUS)).length === 0) this.#file.discard();
  }

  light(beacon: string): Promise<void> {
    return this.#wakeSockets.listen(beacon);
  }

  follow({ address, state, beacon }: Entry): void {
    if (state === 'held') void this.#wakeSockets.follow(address, beacon);
  }

  async announce(): Promise<void> {
    const holders = await this.#database.rows<{ beacon: string }>(this.#holders);
    await mapInBatches(holders, ({ beacon }) => this.#wakeSockets.signalPeers(beacon));
  }

  override async entries(selection: Selection): Promise<Entry[]> {
    return mapInBatches(await super.entries(selection), async (entry) => ({
      ...entry,
      connected: entry.state === 'held' && (await this.#wakeSockets.isAlive(entry.beacon)),
    }));
  }

  override async setNote(name: string, text: string | undefined): Promise<void> {
    if (text !== undefined && text.length > SHORT_NOTE_LENGTH)
      checkRoom(this.#file.connection, this.#file.path, text.length);
    await super.setNote(name, text);
  }

  protected override async insertMail(address: string, frame: Buffer): Promise<boolean> {
    checkRoom(this.#file.connection, this.#file.path, frame.length);
    if (!(await super.insertMail(address, frame))) return false;
    const [holder] = await this.#database.rows<{ beacon: string }>(this.#holderOf, { address });
    if (holder) await this.#wakeSockets.signalMail(address, holder.beacon);
    return true;
  }
}
