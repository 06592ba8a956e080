import { unique } from '../cases/test-bus.js';

export const ALL_SHARDS = Array.from({ length: 256 }, (_, shard) => shard);

export const stateOf = (key, value = '1') => ({
  kind: 'state',
  key,
  name: '',
  shard: 0,
  due: 0,
  value,
});

/** A commit that puts these rows, or does what `rest` says. */
export const commitOf = (lease, sequence, put = [], rest = {}) => ({
  ...{ lease, sequence, validFor: 3_600_000, put, remove: [], release: [] },
  ...rest,
});

/** Gives a way to open a service that is new for each test. */
export function useService(stateStore, route, later) {
  let service;
  beforeEach(() => void (service = `test_${unique()}`));
  return async (changes) => {
    const store = await stateStore.open({ route: route(), service, options: {}, ...changes });
    later(() => store.close());
    return store;
  };
}

export async function addLease(store, lease = 'first') {
  await store.createLease(lease);
  await store.acquire(lease, ALL_SHARDS);
  return store;
}
