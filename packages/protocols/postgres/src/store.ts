import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '@ipcm/protocol-base';
import type { Entry, Selection, Signals } from '@ipcm/protocol-base/network';
import { SqlStore } from '@ipcm/protocol-base/sql';
import type { Backend } from './backend.ts';
import { identifierFor, PostgresDatabase } from './database.ts';
import { dialect } from './dialect.ts';
import { INSUFFICIENT_PRIVILEGE } from './failures.ts';

// When one backend crashes, the server drops every connection and keeps its start time. It does
// reset its statistics.
const EPOCH = `SELECT concat(extract(epoch FROM pg_postmaster_start_time()), ' ',
  extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time())) AS epoch`;

// The server shows the key of an advisory lock in two halves.
const EVICT = `SELECT pg_terminate_backend(pid) FROM pg_locks
  WHERE locktype = 'advisory' AND mode = 'ExclusiveLock' AND granted AND objsubid = 1
  AND (classid::bigint << 32 | objid::bigint) = :beacon::bigint AND pid <> pg_backend_pid()`;
const EVICTION_PAUSE_MS = 50;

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

  async evict(beacon: string): Promise<void> {
    try {
      while ((await this.#database.rows(EVICT, { beacon })).length > 0)
        await sleep(EVICTION_PAUSE_MS);
    } catch (error) {
      // As after SET ROLE. The request to cancel has then to do alone.
      if (!hasCode(error, INSUFFICIENT_PRIVILEGE)) throw error;
    }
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
