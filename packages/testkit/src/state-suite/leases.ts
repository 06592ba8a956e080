import { setTimeout as pause } from 'node:timers/promises';
import { range } from '../suite/range.ts';
import { ALL_SHARDS, idOf, row, same, sameRows, type StateTrial, unique } from './trial.ts';

const SHORT_LEASE_MS = 150;
const PATIENCE_MS = 10_000;

const held = (lease: string, ...shards: number[]): [number, string][] =>
  shards.map((shard) => [shard, lease]);

export async function test_acquire(trial: StateTrial): Promise<void> {
  const store = await trial.open();
  const first = await trial.lease(store, [0, 1]);
  const second = await trial.lease(store, []);
  same(
    await store.acquire(second.id, [1, 2]),
    new Map([...held(first.id, 1), ...held(second.id, 2)]),
    'acquire: it takes the free shards, but none of a lease that has only expired',
  );
  await store.revoke(second.id);
  for (const lease of [second.id, unique()]) {
    const rule = 'acquire: a lease that is revoked or unknown takes none';
    same(await store.acquire(lease, [0, 3]), new Map(held(first.id, 0)), rule);
  }
}

export async function test_acquire_at_once(trial: StateTrial): Promise<void> {
  const stores = await Promise.all(range(0, 3).map(() => trial.open()));
  const leases = await Promise.all(stores.map((store) => trial.lease(store, [])));
  const [first, ...others] = await Promise.all(
    stores.map((store, n) =>
      store.acquire(leases[n]!.id, n % 2 ? [...ALL_SHARDS].reverse() : ALL_SHARDS),
    ),
  );
  same(first!.size, ALL_SHARDS.length, 'acquire: every shard gets a holder');
  for (const holders of others) same(holders, first, 'acquire: rivals agree on who holds a shard');
}

export async function test_release(trial: StateTrial): Promise<void> {
  const store = await trial.open();
  const [giver, other] = [await trial.lease(store, [0, 1]), await trial.lease(store, [2])];
  await giver.commit({ release: [1, 2, 3] });
  const taker = await trial.lease(store, []);
  same(
    await store.acquire(taker.id, [0, 1, 2]),
    new Map([...held(giver.id, 0), ...held(taker.id, 1), ...held(other.id, 2)]),
    'commit: it frees the shards that it names and holds',
  );
}

export async function test_fence(trial: StateTrial): Promise<void> {
  const kept = row('state', 'kept');
  const { store, lease } = await trial.filled([kept]);
  const rival = await trial.open();
  await rival.revoke(lease.id);
  await rival.revoke(lease.id);
  await rival.revoke(unique());
  const late = {
    put: [row('state', 'late'), row('timer', 'late')],
    remove: [idOf(kept)],
    release: [0],
  };
  for (const commit of [late, { validFor: 0 }, { sequence: 1 }, { ...late, lease: unique() }])
    same(await lease.commit(commit), false, 'commit: a revoked or unknown lease gives false');
  sameRows(await store.load(['kept', 'late']), [kept], 'commit: a fenced one writes no row');
  const heir = await trial.lease(rival, []);
  const holders = await rival.acquire(heir.id, [0]);
  same(
    holders,
    new Map(held(lease.id, 0)),
    'acquire: a revoked lease keeps its shards until it expires',
  );
}

export async function test_fence_stops_a_commit_on_its_way(trial: StateTrial): Promise<void> {
  const [store, rival] = [await trial.open(), await trial.open()];
  for (const round of range(0, 10)) {
    const lease = await trial.lease(store, [round]);
    const put = range(0, 100).map((n) => row('state', `${round} ${n}`, { shard: round }));
    const ids = put.map(idOf);
    const [isApplied, seen] = await Promise.all([
      lease.commit({ put }),
      rival.revoke(lease.id).then(() => rival.find(ids)),
    ]);
    const expected = isApplied ? put : [];
    sameRows(seen, expected, 'revoke: once it has resolved, a commit is applied or never will be');
    sameRows(await rival.find(ids), expected, 'commit: it says whether it was applied');
  }
}

export async function test_expiry(trial: StateTrial): Promise<void> {
  const { store, lease } = await trial.filled([]);
  await lease.commit({ validFor: 0 });
  const heir = await trial.lease(store);
  const began = performance.now();
  same(
    await lease.commit({ validFor: SHORT_LEASE_MS }),
    true,
    'commit: expiry alone refuses nothing',
  );
  await store.revoke(lease.id);
  while ((await store.acquire(heir.id, [0])).get(0) !== heir.id) {
    same(performance.now() - began < PATIENCE_MS, true, 'acquire: a revoked lease expires');
    await pause(10);
  }
  // A store's clock may count in whole milliseconds.
  same(performance.now() - began > SHORT_LEASE_MS - 2, true, 'acquire: no lease expires early');
  same(await lease.commit(), false, 'commit: a lease that has lost its shards stays fenced');
  const holders = await store.acquire(heir.id, ALL_SHARDS);
  same(holders, new Map(held(heir.id, ...ALL_SHARDS)), 'acquire: all its shards are free');
}
