import type { RowQuery, StateRow } from '@ipcm/protocol-base';
import { compareRows } from '@ipcm/protocol-base/network';
import { integer, integers, text } from './literals.ts';

type Position = NonNullable<RowQuery['after']>;
export type Listed = Pick<StateRow, 'shard' | 'due' | 'key' | 'name'>;

const isAfter = ({ due, key, name }: Position): string =>
  `(due > ${integer(due)} OR due = ${integer(due)} AND
    (\`key\` > ${text(key)} OR \`key\` = ${text(key)} AND name > ${text(name)}))`;

/**
 * Finds the rows of a page in the index. The server would sort all the rows of the shards to do so,
 * and MariaDB has no lateral join, so the shards are merged here.
 */
export async function pageOf(
  service: string,
  { kind, shards, after = { due: -1, key: '', name: '' }, limit }: RowQuery,
  read: (selects: string[]) => Promise<Listed[]>,
): Promise<Listed[]> {
  const select = (among: readonly number[], from: Position, count: number): string =>
    `SELECT shard, due, \`key\`, name FROM ipcm_state_rows FORCE INDEX (by_due)
    WHERE service = ${service} AND kind = ${text(kind)} AND shard IN ${integers(among)}
    AND ${isAfter(from)} ORDER BY shard, due, \`key\`, name LIMIT ${integer(count)}`;

  // Mostly there are few, and one query gives them all.
  const few = 2 * limit + shards.length;
  const all = await read([select(shards, after, few)]);
  if (all.length < few) return all.sort(compareRows).slice(0, limit);

  let page: Listed[] = [];
  let unfinished = new Map(shards.map((shard) => [shard, after]));
  while (unfinished.size > 0) {
    const count = Math.min(limit, Math.ceil(few / unfinished.size));
    const rows = await read([...unfinished].map(([shard, from]) => select([shard], from, count)));
    const counts = new Map<number, number>();
    page = [...page, ...rows.sort(compareRows)].sort(compareRows).slice(0, limit);
    const end = page[limit - 1];
    // A shard may have more for the page if it gave all that was asked, and all of that is on it.
    unfinished = new Map();
    for (const row of rows) {
      counts.set(row.shard, (counts.get(row.shard) ?? 0) + 1);
      if (counts.get(row.shard) === count && (!end || compareRows(row, end) < 0))
        unfinished.set(row.shard, row);
    }
  }
  return page;
}
