import type { RowQuery, StateConnection, StateRow } from '@ipcm/protocol-base';
import { range } from '../suite/range.ts';
import {
  ALL_SHARDS,
  byBytes,
  idOf,
  row,
  same,
  sameRows,
  type StateTrial,
  unique,
} from './trial.ts';

const KINDS = ['timer', 'cast', 'record', 'dead'] as const;
// Texts that a collation, a pattern, a quote or UTF-16 would confuse.
const AWKWARD = [
  ...['a', 'A', 'a ', 'a\t', ' a', 'á', 'a\u0301', 'ß', 'ss', 'a\u0001', 'ab', 'a:b', 'a%', 'a_'],
  ...["'", '"', '\\', '?', '$1', ':key', '{a,b}', 'NULL', '1', '01', '1.0', '*', '[a]', '\n'],
  ...['\ue000', '\ufeff', '\uffff', '😀', '😁', '\u{10ffff}', "'); DROP TABLE ipcm_state; --"],
];

const inOrder = (rows: StateRow[]): StateRow[] =>
  [...rows].sort((a, b) => a.due - b.due || byBytes(a.key, b.key) || byBytes(a.name, b.name));

async function checkPages(
  store: StateConnection,
  query: RowQuery,
  rows: StateRow[],
): Promise<void> {
  const { kind, shards, limit } = query;
  const all = inOrder(rows.filter((each) => each.kind === kind && shards.includes(each.shard)));
  for (let start = 0; start <= all.length; start += limit) {
    const page = await store.list({ ...query, after: all[start - 1] });
    same(
      page.map((each) => ({ ...each })),
      all.slice(start, start + limit),
      'list: it gives full pages of those shards, in order',
    );
  }
}

async function allKeys(store: StateConnection, prefix: string, limit: number): Promise<string[]> {
  const keys: string[] = [];
  for (let pages = 0; pages <= AWKWARD.length; pages++) {
    const page = await store.keys(prefix, keys.at(-1) ?? '', limit);
    same(page.length <= limit, true, 'keys: it keeps to the limit');
    keys.push(...page);
    if (page.length < limit) break;
  }
  return keys;
}

export async function test_load(trial: StateTrial): Promise<void> {
  const wanted = [
    row('state', 'a', { shard: 255 }),
    row('timer', 'a', { shard: 255, due: 5 }),
    row('timer', 'a', { shard: 255, name: '' }),
    row('timer', 'stateless'),
  ];
  const others = KINDS.slice(1).map((kind) => row(kind, 'a', { shard: 255 }));
  const { store } = await trial.filled([
    ...wanted,
    ...others,
    row('state', 'b'),
    row('timer', 'b'),
  ]);
  const loaded = await store.load(['a', 'stateless', 'absent']);
  sameRows(loaded, wanted, 'load: it gives the states and timers of those keys, and nothing else');
  same(await store.load([]), [], 'load: no keys have no rows');
}

export async function test_find(trial: StateTrial): Promise<void> {
  const rows = [row('state', 'a'), ...KINDS.map((kind) => row(kind, 'a', { value: `"${kind}"` }))];
  const { store } = await trial.filled([...rows, row('record', 'a', { name: 'other' })]);
  for (const each of rows)
    sameRows(await store.find([idOf(each)]), [each], 'find: kind, key and name tell rows apart');
  const absent = [row('state', 'b'), row('record', 'an', { name: 'ame' })];
  sameRows(
    await store.find([...absent, ...rows].map(idOf)),
    rows,
    'find: it gives those that exist',
  );
  same(await store.find([]), [], 'find: no ids have no rows');
}

export async function test_text_stays_as_it_is(trial: StateTrial): Promise<void> {
  const rows = AWKWARD.flatMap((text) => {
    const value = `{"z": ${JSON.stringify(text)},  "a":1.50, "z":"\\u0000\\ud800"}`;
    return [
      row('state', text, { value }),
      row('timer', text, { value }),
      row('timer', 'a', { name: text, value }),
    ];
  });
  const { store, lease } = await trial.filled(rows);
  sameRows(await store.load(AWKWARD), rows, 'load: text compares by its bytes, and is not changed');
  sameRows(await store.find(rows.map(idOf)), rows, 'find: text compares by its bytes');
  await checkPages(store, { kind: 'timer', shards: [0], limit: 3 }, rows);

  const gone = rows.filter((_, index) => index % 2 === 0);
  await lease.commit({ remove: gone.map(idOf) });
  const left = rows.filter((each) => !gone.includes(each));
  sameRows(await store.load(AWKWARD), left, 'commit: it removes no row of a similar name');
}

export async function test_largest_rows(trial: StateTrial): Promise<void> {
  // Random, so that no compression makes it fit an index. The keys differ only at their ends.
  const noise = (bytes: number): string => range(0, 128).map(unique).join('').slice(0, bytes);
  const [start, name] = [noise(2047), noise(200)];
  const keys = ['c', 'a', 'b'].map((end) => start + end);
  const due = Number.MAX_SAFE_INTEGER;
  const rows = [
    row('state', keys[0]!, { value: JSON.stringify('é'.repeat(2 * 1024 * 1024 - 1)) }),
    row('state', keys[1]!, { shard: 1 }),
    ...keys.map((key, shard) => row('timer', key, { name, shard, due })),
    row('timer', keys[0]!, { due: due - 1 }),
  ];
  const store = await trial.open(noise(200));
  await (await trial.lease(store, ALL_SHARDS, noise(64))).commit({ put: rows });
  sameRows(await store.load(keys), rows, 'load: the largest rows come back whole');
  await checkPages(store, { kind: 'timer', shards: ALL_SHARDS, limit: 2 }, rows);
  same(await store.keys(start, '', 9), [keys[1], keys[0]], 'keys: long keys are in order');
}

export async function test_list(trial: StateTrial): Promise<void> {
  // Shard 7 has a crowd that is due at once, and the others have a few each.
  const rows = [
    ...range(0, 500).map((n) => row('timer', `k${n}`, { shard: n % 256, due: (n * 37) % 101 })),
    ...range(0, 400).map((n) => row('timer', `c${n % 9}`, { shard: 7, due: 9, name: `n${n}` })),
    ...KINDS.slice(1).map((kind) => row(kind, 'k1', { shard: 1, due: 3 })),
  ];
  const { store } = await trial.filled(rows);
  await checkPages(store, { kind: 'timer', shards: ALL_SHARDS, limit: 150 }, rows);
  await checkPages(store, { kind: 'timer', shards: [200, 7, 3], limit: 70 }, rows);
  await checkPages(store, { kind: 'timer', shards: [3, 4], limit: 1 }, rows);
  await checkPages(store, { kind: 'timer', shards: ALL_SHARDS, limit: 1000 }, rows);
  for (const kind of KINDS.slice(1))
    await checkPages(store, { kind, shards: ALL_SHARDS, limit: 5 }, rows);
}

export async function test_list_follows_changes(trial: StateTrial): Promise<void> {
  const [a, b, c] = ['a', 'b', 'c'].map((key, due) => row('timer', key, { due })) as [
    StateRow,
    StateRow,
    StateRow,
  ];
  const { store, lease } = await trial.filled([a, b, c]);
  const later = { ...a, due: 10, value: '2' };
  await lease.commit({ put: [later], remove: [idOf(b)] });
  const query = { kind: 'timer', shards: [0], limit: 9 } as const;
  await checkPages(store, query, [c, later]);
  const rest = await store.list({ ...query, after: b });
  sameRows(rest, [c, later], 'list: it goes on after a row that has been removed');
}

export async function test_keys(trial: StateTrial): Promise<void> {
  const states = [...AWKWARD, 'a\u{10ffff}z', 'gone'].map((key) => row('state', key));
  const { store, lease } = await trial.filled([...states, row('timer', 'a timer alone')]);
  await lease.commit({ remove: [idOf(states.pop()!)] });
  const keys = states.map(({ key }) => key).sort(byBytes);
  for (const prefix of ['', 'a', 'a%', 'a_', 'A', '*', '[', '\\', '😀', 'absent']) {
    const expected = keys.filter((key) => key.startsWith(prefix));
    same(
      await allKeys(store, prefix, 4),
      expected,
      'keys: it gives those with the prefix, in order',
    );
  }
  same(await store.keys('ab', 'A', 9), ['ab'], 'keys: `after` may come before the prefix');
  same(await store.keys('a', 'b', 9), [], 'keys: `after` may come after the prefix');
}

export async function test_services_are_apart(trial: StateTrial): Promise<void> {
  const rows = [row('state', 'a'), row('timer', 'a')];
  const { store, lease } = await trial.filled(rows);
  const other = await trial.open(`test_${unique()}`);
  const seen = await Promise.all([
    other.load(['a']),
    other.find(rows.map(idOf)),
    other.list({ kind: 'timer', shards: [0], limit: 9 }),
    other.keys('', '', 9),
  ]);
  same(seen, [[], [], [], []], 'open: a service sees no rows of another');
  const theirs = await trial.lease(other);
  same((await other.acquire(theirs.id, [0])).get(0), theirs.id, 'acquire: each has its own shards');
  await theirs.commit({ remove: rows.map(idOf), release: [0] });
  sameRows(await store.load(['a']), rows, 'commit: it changes no rows of another service');
  same((await store.acquire(unique(), [0])).get(0), lease.id, 'commit: nor its shards');
}
