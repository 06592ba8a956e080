import { randomUUID } from 'node:crypto';
import type { Capabilities } from '@ipcm/protocol-base';
import type {
  Entry,
  Mailboxes,
  Selection,
  Signals,
  Store,
  Tenancy,
} from '@ipcm/protocol-base/network';
import type { Redis } from 'ioredis';
import { PushedFrames } from './pushed-frames.ts';
import { NAMES_IN_PAGE, type ScriptName, scripts } from './scripts.ts';

type Argument = string | number | Buffer;
type EntryReply = [
  holder: string,
  state: Tenancy['state'],
  beacon: string,
  terms: string,
  revision: string,
  msLeft: number | null,
  subscribers: number,
  address: string,
];
/** `last` is the name to go on after, or '' at the end. */
type Page<Item> = [items: Item[], last: string];
type StreamReply = [id: Buffer, fields: [name: Buffer, frame: Buffer]][];

const ID_PREFIX = '0-';

const ignore = (): void => {};

async function allPages<Item>(
  prefix: string,
  read: (first: string) => Promise<Page<Item>>,
): Promise<Item[]> {
  const all: Item[] = [];
  for (let first = `[${prefix}`; ;) {
    const [items, last] = await read(first);
    all.push(...items);
    if (last === '') return all;
    first = `(${last}`;
  }
}

export class RedisStore implements Store {
  readonly epoch: string;
  readonly #redis: Redis;
  readonly #signals: Signals;
  readonly #prefix: string;
  readonly #changes: string;
  readonly #pushed = new PushedFrames();
  #notePages: Promise<unknown> = Promise.resolve();

  readonly mailboxes: Mailboxes = {
    read: async ({ address, holder }, afterId, limit) => {
      const pushed = this.#pushed.take(afterId, limit);
      if (pushed) return pushed;
      const first = ID_PREFIX + (afterId + 1);
      const reply = await this.#run<StreamReply>('readMailBuffer', address, holder, first, limit);
      return reply.map(([id, [, frame]]) => ({
        id: Number(id.toString('latin1', ID_PREFIX.length)),
        frame,
      }));
    },
    remove: ({ address, holder }, ids, bookmark) => {
      const mark = bookmark === undefined ? [0, ''] : [1, bookmark];
      return this.#run('removeMail', address, holder, ...mark, ...ids.map((id) => ID_PREFIX + id));
    },
    bookmark: async (address) =>
      (await this.#redis.hget(`${this.#prefix}peer:${address}`, 'bookmark')) ?? undefined,
  };

  static async open(redis: Redis, bus: string, signals: Signals): Promise<RedisStore> {
    const [, runId = ''] = /^run_id:(\w+)/m.exec(await redis.info('server')) ?? [];
    return new RedisStore(redis, bus, signals, runId);
  }

  private constructor(redis: Redis, bus: string, signals: Signals, epoch: string) {
    this.epoch = epoch;
    this.#redis = redis;
    this.#signals = signals;
    this.#prefix = `ipcm:{${bus}}:`;
    this.#changes = `${this.#prefix}changes`;
    for (const { name, lua } of scripts)
      redis.defineCommand(`ipcm_${name}`, { lua, numberOfKeys: 1 });
  }

  async format(): Promise<number | undefined> {
    const format = await this.#redis.get(`${this.#prefix}format`);
    return format === null ? undefined : Number(format);
  }

  async create(format: number): Promise<void> {
    await this.#redis.set(`${this.#prefix}format`, format, 'NX');
  }

  async destroy(): Promise<void> {
    while ((await this.#run('destroy')) === 0);
  }

  async capabilities(): Promise<Partial<Capabilities>> {
    return {};
  }

  now(): Promise<number> {
    return this.#run('now');
  }

  /** The beacon is a channel, which also carries the wake-ups. */
  async light(beacon: string): Promise<void> {
    this.#redis.on('messageBuffer', (channel: Buffer, message: Buffer) => {
      if (channel.toString() === this.#changes) return this.#signals.changed(message.toString());
      this.#pushed.add(message);
      this.#signals.wake();
    });
    await this.#redis.subscribe(`ipcm:${beacon}`, this.#changes);
  }

  async announce(address: string): Promise<void> {
    await this.#redis.publish(this.#changes, address);
  }

  async entries(selection: Selection): Promise<Entry[]> {
    const reply = await ('prefix' in selection
      ? allPages<EntryReply>(selection.prefix, (first) =>
          this.#run('entries', 'prefix', selection.prefix, first),
        )
      : this.#listed(selection.addresses));
    return reply.map(([holder, state, beacon, terms, revision, msLeft, subscribers, address]) => ({
      ...{ address, holder, state, beacon, terms, revision },
      msLeft: msLeft ?? Infinity,
      connected: subscribers > 0,
    }));
  }

  async write(tenancy: Tenancy, ms: number, revision = ''): Promise<string | undefined> {
    const { address, holder, state, beacon, terms } = tenancy;
    const next = randomUUID();
    const values = [
      address,
      revision,
      next,
      ms === Infinity ? '' : ms,
      holder,
      state,
      beacon,
      terms,
    ];
    return (await this.#run('write', ...values)) === 1 ? next : undefined;
  }

  async remove(address: string, revision: string): Promise<boolean> {
    return (await this.#run('remove', address, revision)) === 1;
  }

  async send(address: string, frame: Uint8Array): Promise<boolean> {
    const bytes = Buffer.from(frame.buffer, frame.byteOffset, frame.length);
    return (await this.#run('send', address, bytes)) === 1;
  }

  async setNote(key: string, text: string | undefined): Promise<void> {
    await (text === undefined ? this.#run('setNote', key) : this.#run('setNote', key, text));
  }

  async notes(prefix: string): Promise<Map<string, string>> {
    // One page at a time for all listings together, or their replies would pile up on the server.
    const next = (first: string): Promise<Page<[string, string]>> => {
      const page = this.#notePages.then(() =>
        this.#run<Page<[string, string]>>('notes', prefix, first),
      );
      this.#notePages = page.then(ignore, ignore);
      return page;
    };
    return new Map(await allPages(prefix, next));
  }

  async #listed(addresses: readonly string[]): Promise<EntryReply[]> {
    const found: EntryReply[] = [];
    for (let start = 0; start < addresses.length; start += NAMES_IN_PAGE) {
      const some = addresses.slice(start, start + NAMES_IN_PAGE);
      found.push(...(await this.#run<Page<EntryReply>>('entries', 'addresses', ...some))[0]);
    }
    return found;
  }

  // ioredis adds a method for each script, and a second that leaves the reply as bytes.
  #run<Reply>(script: ScriptName | `${ScriptName}Buffer`, ...values: Argument[]): Promise<Reply> {
    type Methods = Record<`ipcm_${typeof script}`, (...values: Argument[]) => Promise<Reply>>;
    return (this.#redis as unknown as Methods)[`ipcm_${script}`](this.#prefix, ...values);
  }
}
