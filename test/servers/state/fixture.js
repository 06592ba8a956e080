import { expect } from 'chai';
import { ALL_SHARDS, commitOf } from './place.js';

const key = "Zoë's 🛒";

/** What each store's `state-1` fixture has for the service `fixture`. */
export const FIXTURE_ROWS = [
  { kind: 'state', key, name: '', shard: 7, due: 0, value: '{"items": ["tea", "café"]}' },
  { kind: 'timer', key, name: 'expire', shard: 7, due: 1_800_000_000_000, value: '[1]' },
  { kind: 'cast', key, name: 'c1', shard: 7, due: 1, value: '[2]' },
  { kind: 'record', key, name: 'r1', shard: 7, due: 2, value: '[3]' },
  { kind: 'dead', key, name: 'd1', shard: 7, due: 3, value: '[4]' },
];

/** The lease `live` holds shard 7 and has had five commits. `over` held shard 8, and is revoked. */
export async function expectFixture(store) {
  const [state, timer, ...others] = FIXTURE_ROWS;
  expect(await store.load([key])).to.have.deep.members([state, timer]);
  expect(await store.keys('', '', 9)).to.eql([key]);
  for (const row of [timer, ...others])
    expect(await store.list({ kind: row.kind, shards: ALL_SHARDS, limit: 9 })).to.eql([row]);

  expect(await store.commit(commitOf('over', 9))).to.equal(false);
  await store.createLease('new');
  expect(Object.fromEntries(await store.acquire('new', [7, 8]))).to.eql({ 7: 'live', 8: 'new' });
  await store.commit(commitOf('live', 5, [], { remove: FIXTURE_ROWS }));
  expect(await store.find(FIXTURE_ROWS)).to.have.deep.members(FIXTURE_ROWS);
  await store.commit(commitOf('live', 6, [], { remove: FIXTURE_ROWS }));
  expect(await store.find(FIXTURE_ROWS)).to.eql([]);
}
