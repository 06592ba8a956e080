import type { RowId, RowKind, RowQuery, StateCommit, StateRow } from '@ipcm/protocol-base';
import type { StateSession } from '@ipcm/protocol-base/network';
import type { Redis } from 'ioredis';
import { DUE_DIGITS, type ScriptName, scripts } from './scripts.ts';

type Argument = string | number;

const digits = (due: number): string => String(due).padStart(DUE_DIGITS, '0');

function rowsOf(reply: string[]): StateRow[] {
  const rows: StateRow[] = [];
  for (let at = 0; at < reply.length; at += 4) {
    const [kind, key, name, row] = reply.slice(at, at + 4) as [RowKind, string, string, string];
    const gap = row.indexOf(' ', DUE_DIGITS + 1);
    const [due, shard] = [Number(row.slice(0, DUE_DIGITS)), Number(row.slice(DUE_DIGITS, gap))];
    rows.push({ kind, key, name, shard, due, value: row.slice(gap + 1) });
  }
  return rows;
}

/** One service's rows. Each method is one script, which the server runs alone. */
export class RedisState implements StateSession {
  readonly #redis: Redis;
  readonly #prefix: string;

  constructor(redis: Redis, service: string) {
    this.#redis = redis;
    this.#prefix = `ipcm:state:{${service}}:`;
    for (const { name, lua } of scripts)
      redis.defineCommand(`ipcm_${name}`, { lua, numberOfKeys: 1 });
  }

  async format(): Promise<number | undefined> {
    const format = await this.#redis.get(`${this.#prefix}format`);
    return format === null ? undefined : Number(format);
  }

  async create(format: number): Promise<void> {
    await this.#run('create', [format]);
  }

  async createLease(lease: string): Promise<void> {
    await this.#run('createLease', [lease]);
  }

  async acquire(lease: string, shards: readonly number[]): Promise<Map<number, string>> {
    const holders = await this.#run<(string | null)[]>('acquire', [lease, ...shards]);
    return new Map(holders.flatMap((holder, index) => (holder ? [[shards[index]!, holder]] : [])));
  }

  async revoke(lease: string): Promise<void> {
    await this.#run('revoke', [lease]);
  }

  async commit({ lease, sequence, validFor, put, remove, release }: StateCommit): Promise<boolean> {
    const lists = [
      put.map(({ kind, key, name, shard, due, value }) =>
        kind === 'state'
          ? [kind, key, String(shard), value]
          : [kind, key, String(shard), value, name, digits(due)],
      ),
      remove.map(({ kind, key, name }) => [kind, key, name]),
      release.map(String),
    ].map((list) => JSON.stringify(list));
    return (await this.#run('commit', [lease, sequence, validFor, ...lists])) === 1;
  }

  async load(keys: readonly string[]): Promise<StateRow[]> {
    return rowsOf(await this.#run('load', keys));
  }

  async find(ids: readonly RowId[]): Promise<StateRow[]> {
    const values = ids.flatMap(({ kind, key, name }) => [kind, key, name]);
    return rowsOf(await this.#run('find', values));
  }

  async list({ kind, shards, after, limit }: RowQuery): Promise<StateRow[]> {
    const from = after ? `(${digits(after.due)}${after.key}\0${after.name}` : '-';
    return rowsOf(await this.#run('list', [kind, from, limit, ...new Set(shards)]));
  }

  keysFrom(first: string, limit: number): Promise<string[]> {
    return this.#redis.zrangebylex(`${this.#prefix}keys`, `[${first}`, '+', 'LIMIT', 0, limit);
  }

  // ioredis adds a method for each script.
  #run<Reply>(script: ScriptName, values: readonly Argument[]): Promise<Reply> {
    type Methods = Record<`ipcm_${ScriptName}`, (...values: Argument[]) => Promise<Reply>>;
    return (this.#redis as unknown as Methods)[`ipcm_${script}`](this.#prefix, ...values);
  }
}
