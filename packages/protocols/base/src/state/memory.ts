import type { RowId, RowKind, StateConnection, StateRow, StateStore } from './contract.ts';
import { compareRows, compareText } from './order.ts';

interface ServiceState {
  /** By kind, then key, then name. */
  readonly rows: Map<RowKind, Map<string, Map<string, StateRow>>>;
  readonly leases: Map<string, { sequence: number; expires: number; revoked: boolean }>;
  readonly holders: Map<number, string>;
}

const services = new Map<string, ServiceState>();

function connect({ rows, leases, holders }: ServiceState): StateConnection {
  const keysOf = (kind: RowKind): Map<string, Map<string, StateRow>> =>
    rows.get(kind) ?? rows.set(kind, new Map()).get(kind)!;
  const rowsOf = (kind: RowKind, key: string): StateRow[] => [
    ...(keysOf(kind).get(key)?.values() ?? []),
  ];
  const remove = ({ kind, key, name }: RowId): void => {
    const named = keysOf(kind).get(key);
    if (named?.delete(name) && named.size === 0) keysOf(kind).delete(key);
  };
  const release = (lease: string, shards: Iterable<number>): void => {
    for (const shard of shards) if (holders.get(shard) === lease) holders.delete(shard);
  };
  return {
    createLease: async (lease) =>
      void leases.set(lease, { sequence: 0, expires: 0, revoked: false }),
    async acquire(lease, shards) {
      for (const [id, { revoked, expires }] of leases)
        if (revoked && expires <= Date.now() && leases.delete(id)) release(id, holders.keys());
      if (leases.get(lease)?.revoked === false)
        for (const shard of shards) if (!holders.has(shard)) holders.set(shard, lease);
      return new Map([...holders].filter(([shard]) => shards.includes(shard)));
    },
    revoke: async (lease) => void Object.assign(leases.get(lease) ?? {}, { revoked: true }),
    async commit(commit) {
      const lease = leases.get(commit.lease);
      if (!lease || lease.revoked) return false;
      if (lease.sequence >= commit.sequence) return true;
      lease.sequence = commit.sequence;
      lease.expires = Date.now() + commit.validFor;
      for (const row of commit.put) {
        const keys = keysOf(row.kind);
        keys.set(row.key, (keys.get(row.key) ?? new Map()).set(row.name, row));
      }
      commit.remove.forEach(remove);
      release(commit.lease, commit.release);
      return true;
    },
    load: async (keys) => keys.flatMap((key) => [...rowsOf('state', key), ...rowsOf('timer', key)]),
    find: async (ids) =>
      ids.flatMap(({ kind, key, name }) => keysOf(kind).get(key)?.get(name) ?? []),
    list: async ({ kind, shards, after, limit }) =>
      [...keysOf(kind).keys()]
        .flatMap((key) => rowsOf(kind, key))
        .filter((row) => shards.includes(row.shard) && (!after || compareRows(row, after) > 0))
        .sort(compareRows)
        .slice(0, limit),
    keys: async (prefix, after, limit) =>
      [...keysOf('state').keys()]
        .filter((key) => key.startsWith(prefix) && compareText(key, after) > 0)
        .sort(compareText)
        .slice(0, limit),
    async close() {},
  };
}

/** Keeps state in this thread's memory, for tests. It is the shortest example of the contract. */
export const memoryStateStore: StateStore = {
  name: 'memory',
  async open({ route, service }) {
    const id = `${service} ${route}`;
    if (!services.has(id))
      services.set(id, { rows: new Map(), leases: new Map(), holders: new Map() });
    return connect(services.get(id)!);
  },
};
