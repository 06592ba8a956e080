import { range } from '../suite/range.ts';
import { idOf, row, same, sameRows, type StateTrial } from './trial.ts';

export async function test_commit_outlasts_its_connection(trial: StateTrial): Promise<void> {
  const rows = [row('state', 'a'), row('timer', 'a', { due: 1 })];
  const { store } = await trial.filled(rows);
  await store.close();
  const rivals = await Promise.all(range(0, 3).map(() => trial.open()));
  for (const rival of rivals)
    sameRows(await rival.load(['a']), rows, 'open: it keeps what is there');
}

export async function test_commit_of_many_rows(trial: StateTrial): Promise<void> {
  const rowsOf = (n: number, due: number): ReturnType<typeof row>[] => [
    row('state', `k${n}`, { shard: n % 256, value: `${n + due}` }),
    row('timer', `k${n}`, { shard: n % 256, value: `${n + due}`, due }),
  ];
  const { store, lease } = await trial.filled(range(0, 1200).flatMap((n) => rowsOf(n, 1)));
  const put = range(600, 1500).flatMap((n) => rowsOf(n, 2));
  const remove = [...range(0, 600), 9999].flatMap((n) => rowsOf(n, 1).map(idOf));
  await lease.commit({ put, remove });
  const pages = [0, 512, 1024].map((n) => store.load(range(n, n + 512).map((each) => `k${each}`)));
  sameRows((await Promise.all(pages)).flat(), put, 'commit: it adds, replaces and removes rows');
}

export async function test_commit_is_atomic(trial: StateTrial): Promise<void> {
  const keys = range(0, 20).map((n) => `k${n}`);
  const rowsOf = (round: number): ReturnType<typeof row>[] =>
    keys.flatMap((key) => [
      row('state', key, { value: `${round}` }),
      row('timer', key, { value: `${round}`, name: `t${round}` }),
    ]);
  const { lease } = await trial.filled(rowsOf(0));
  const reader = await trial.open();
  for (const round of range(1, 20)) {
    const remove = rowsOf(round - 1).filter(({ kind }) => kind === 'timer');
    let isDone = false;
    const read = async (): Promise<void> => {
      do {
        const rows = await reader.load(keys);
        const seen = rows.some(({ value }) => value === `${round}`) ? round : round - 1;
        sameRows(rows, rowsOf(seen), 'commit: a reader sees all of it or none');
        await new Promise(setImmediate);
      } while (!isDone);
    };
    const commit = lease.commit({ put: rowsOf(round), remove: remove.map(idOf) });
    await Promise.all([commit.finally(() => (isDone = true)), read()]);
    sameRows(await reader.load(keys), rowsOf(round), 'load: it sees a commit that has resolved');
  }
}

export async function test_commit_is_applied_once(trial: StateTrial): Promise<void> {
  const [kept, gone] = [row('state', 'kept'), row('state', 'gone')];
  const { store, lease } = await trial.filled([gone]);
  await lease.commit({ sequence: 10, put: [kept], remove: [idOf(gone)] });
  for (const sequence of [10, 9, 1]) {
    const repeat = { sequence, put: [gone], remove: [idOf(kept)], release: [0], validFor: 0 };
    same(await lease.commit(repeat), true, 'commit: a repeat gives true');
  }
  sameRows(await store.load(['kept', 'gone']), [kept], 'commit: a repeat writes no row');

  await lease.commit({ sequence: 2 ** 40 });
  await lease.commit({ sequence: 2 ** 40, put: [gone] });
  same(await store.load(['gone']), [], 'commit: a mere renewal uses up its sequence');
  await lease.commit({ sequence: 1, validFor: 0 });
  await store.revoke(lease.id);
  const heir = await trial.lease(store, [0]);
  const holder = (await store.acquire(heir.id, [0])).get(0);
  same(holder, lease.id, 'commit: a repeat gives up no shard, and does not shorten the lease');
}

export async function test_commit_sent_twice_at_once(trial: StateTrial): Promise<void> {
  const { store, lease } = await trial.filled([]);
  const twins = [store, await trial.open()];
  for (const sequence of range(2, 12)) {
    // Real twins are alike. These differ, to show which was applied.
    const rows = twins.map((_, twin) => row('state', `${sequence} ${twin}`));
    const commit = { lease: lease.id, sequence, validFor: 0, remove: [], release: [] };
    const outcomes = twins.map((twin, index) => twin.commit({ ...commit, put: [rows[index]!] }));
    same(await Promise.all(outcomes), [true, true], 'commit: it and its repeat both give true');
    same((await store.find(rows.map(idOf))).length, 1, 'commit: only one of the two is applied');
  }
}
