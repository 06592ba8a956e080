import { setTimeout as sleep } from 'node:timers/promises';
import { type Capabilities, hasCode } from '@ipcm/protocol-base';
import {
  type Signals,
  STORED_FRAME_BYTES,
  type StoredFrame,
  type Tenancy,
} from '@ipcm/protocol-base/network';
import { SqlStore } from '@ipcm/protocol-base/sql';
import type { MysqlDatabase } from './database.ts';
import { dialect } from './dialect.ts';
import { Poller } from './poller.ts';

// Above its low 24 bits, `UUID_SHORT` holds the server's id and the second at which it started.
const SERVER_FACTS = `SELECT CAST(UUID_SHORT() >> 24 AS CHAR) AS epoch,
  @@max_allowed_packet AS packet`;
const OTHER_HOLDER = 'SELECT NULLIF(IS_USED_LOCK(:name), CONNECTION_ID()) AS id';
const EVICTION_PAUSE_MS = 50;
// Room for the rest of the packet that holds a frame.
const PACKET_OVERHEAD_BYTES = 1024;

interface ServerFacts {
  readonly epoch: string;
  readonly packet: number | string;
}

export class MysqlStore extends SqlStore {
  readonly epoch: string;
  readonly #packetBytes: number;
  readonly #database: MysqlDatabase;
  readonly #signals: Signals;
  #poller: Poller | undefined;

  static async open(database: MysqlDatabase, bus: string, signals: Signals): Promise<MysqlStore> {
    const [facts] = await database.rows<ServerFacts>(SERVER_FACTS);
    return new MysqlStore(database, bus, signals, facts as ServerFacts);
  }

  private constructor(database: MysqlDatabase, bus: string, signals: Signals, facts: ServerFacts) {
    super(database, dialect, bus);
    this.epoch = facts.epoch;
    this.#packetBytes = Number(facts.packet);
    this.#database = database;
    this.#signals = signals;
  }

  override async capabilities(): Promise<Partial<Capabilities>> {
    const room = this.#packetBytes - PACKET_OVERHEAD_BYTES;
    return { maxFrameBytes: Math.min(room, STORED_FRAME_BYTES) };
  }

  async light(beacon: string): Promise<void> {
    const name = `ipcm_${beacon}`;
    const locking = this.#database.rows('SELECT GET_LOCK(:name, 0)', { name });
    this.#signals.onEnd(() => this.#database.unlock(name));
    await locking;
  }

  async evict(beacon: string): Promise<void> {
    type Row = { id: number | string | null };
    try {
      for (;;) {
        const [row] = await this.#database.rows<Row>(OTHER_HOLDER, { name: `ipcm_${beacon}` });
        if (!row?.id) return;
        await this.#database.kill(Number(row.id));
        await sleep(EVICTION_PAUSE_MS);
      }
    } catch (error) {
      if (!hasCode(error, 'ER_KILL_DENIED_ERROR')) throw error;
    }
  }

  async receive(): Promise<void> {
    const poller = (this.#poller = new Poller(() => this.#signals.wake()));
    this.#signals.onEnd(() => poller.stop());
  }

  protected override async insertMail(address: string, frame: Buffer): Promise<boolean> {
    const sent = await super.insertMail(address, frame);
    // A reply is likely to follow.
    this.#poller?.sawTraffic();
    return sent;
  }

  protected override async readMail(
    owner: Tenancy,
    after: number,
    limit: number,
  ): Promise<StoredFrame[]> {
    const frames = await super.readMail(owner, after, limit);
    if (frames.length > 0) this.#poller?.sawTraffic();
    return frames;
  }
}
