import type { Entry, Selection, Signals } from '@ipcm/protocol-base/network';
import { SqlStore } from '@ipcm/protocol-base/sql';
import type { Backend } from './backend.ts';
import { identifierFor, PostgresDatabase } from './database.ts';
import { dialect } from './dialect.ts';

// When one backend crashes, the server drops every connection and keeps its start time. It does
// reset its statistics.
const EPOCH = `SELECT concat(extract(epoch FROM pg_postmaster_start_time()), ' ',
  extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time())) AS epoch`;

export class PostgresStore extends SqlStore {
  readonly epoch: string;
  readonly #backend: Backend;
  readonly #database: PostgresDatabase;
  readonly #signals: Signals;
  readonly #sendAndWake = `${this.sql.send} RETURNING pg_notify(:channel, '')`;

  static async open(backend: Backend, bus: string, signals: Signals): Promise<PostgresStore> {
    const { rows } = await backend.query({ text: EPOCH });
    return new PostgresStore(backend, bus, signals, (rows[0] as { epoch: string }).epoch);
  }

  private constructor(backend: Backend, bus: string, signals: Signals, epoch: string) {
    const database = new PostgresDatabase(backend, signals.ended);
    super(database, dialect, bus);
    this.epoch = epoch;
    this.#backend = backend;
    this.#database = database;
    this.#signals = signals;
  }

  light(beacon: string): Promise<void> {
    return this.#backend.light(beacon, this.#signals);
  }

  async receive(address: string): Promise<void> {
    const signals = this.#signals;
    await this.#backend.listen(this.#channelOf(address), () => signals.wake(), signals);
    await this.#backend.listen(this.tables.peers, (changed) => signals.changed(changed), signals);
  }

  async announce(address: string): Promise<void> {
    const values = { channel: this.tables.peers, address };
    await this.#database.rows('SELECT pg_notify(:channel, :address)', values);
  }

  override async entries(selection: Selection): Promise<Entry[]> {
    const entries = await super.entries(selection);
    return entries.map((entry) =>
      this.#backend.hasLit(entry.beacon) ? { ...entry, connected: true } : entry,
    );
  }

  protected override async insertMail(address: string, frame: Buffer): Promise<boolean> {
    const values = { address, frame, channel: this.#channelOf(address) };
    return (await this.#database.change([this.#sendAndWake], values)) > 0;
  }

  #channelOf(address: string): string {
    return identifierFor(`${this.tables.mail} ${address}`);
  }
}
