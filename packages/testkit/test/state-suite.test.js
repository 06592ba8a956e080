import { memoryStateStore } from '@ipcm/protocol-base';
import { describeStateStore, stateStoreCases } from '@ipcm/testkit';
import { expect } from 'chai';

describeStateStore(memoryStateStore, { route: '' });

const nextTurn = () => new Promise(setImmediate);
const folded = (row) => ({ ...row, key: row.key.toLowerCase() });
let sequence = 0;

/** For each fault: the case and the rule that must find it, and the methods that have it. */
const faults = {
  'has no fence': [
    'test_fence',
    /a revoked or unknown lease gives false/,
    () => ({ revoke: async () => {} }),
  ],
  'reports a fenced commit, but applies it': [
    'test_fence',
    /a fenced one writes no row/,
    (store) => ({
      async commit(commit) {
        if (await store.commit(commit)) return true;
        await store.createLease('spare');
        return !(await store.commit({ ...commit, lease: 'spare' }));
      },
    }),
  ],
  'checks its fence before it writes': [
    'test_fence_stops_a_commit_on_its_way',
    /applied or never will be/,
    (store) => ({
      async commit(commit) {
        if (!(await store.commit({ ...commit, put: [] }))) return false;
        await nextTurn();
        await store.createLease('spare');
        return store.commit({ ...commit, lease: 'spare' });
      },
    }),
  ],
  'commits in two steps': [
    'test_commit_is_atomic',
    /all of it or none/,
    (store) => ({
      async commit(commit) {
        await store.commit({ ...commit, sequence: 2 * commit.sequence - 1, remove: [] });
        await nextTurn();
        return store.commit({ ...commit, sequence: 2 * commit.sequence, put: [] });
      },
    }),
  ],
  'loses a timer of a key that has two': [
    'test_load',
    /gives the states and timers/,
    (store) => ({
      commit(commit) {
        const put = new Map(commit.put.map((row) => [`${row.kind} ${row.key}`, row]));
        return store.commit({ ...commit, put: [...put.values()] });
      },
    }),
  ],
  'loses timers that are due at the end of a page': [
    'test_list',
    /full pages of those shards/,
    (store) => ({
      list: ({ after, ...query }) =>
        store.list({ ...query, after: after && { due: after.due + 1, key: '', name: '' } }),
    }),
  ],
  'applies a repeated commit twice': [
    'test_commit_is_applied_once',
    /a repeat writes no row/,
    (store) => ({ commit: (commit) => store.commit({ ...commit, sequence: ++sequence }) }),
  ],
  'folds the case of keys': [
    'test_text_stays_as_it_is',
    /text compares by its bytes/,
    (store) => ({
      commit: (commit) => store.commit({ ...commit, put: commit.put.map(folded) }),
      load: (keys) => store.load([...new Set(keys.map((key) => key.toLowerCase()))]),
    }),
  ],
  'sorts keys as UTF-16': [
    'test_keys',
    /with the prefix, in order/,
    (store) => ({ keys: async (...query) => (await store.keys(...query)).sort() }),
  ],
  'frees a revoked lease at once': [
    'test_fence',
    /keeps its shards until it expires/,
    (store) => ({ commit: (commit) => store.commit({ ...commit, validFor: 0 }) }),
  ],
};

describe('the suite for state stores', () => {
  for (const [fault, [name, rule, methods]] of Object.entries(faults)) {
    it(`fails a store that ${fault}`, async () => {
      async function open(place) {
        const store = await memoryStateStore.open(place);
        return { ...store, ...methods(store) };
      }
      const outcome = stateStoreCases[name]({ name: 'broken', open }, { route: '' });
      expect(await outcome.catch(({ message }) => message)).to.match(rule);
    });
  }
});
