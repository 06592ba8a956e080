import { IpcmError, type RowId, type StateCommit } from '@ipcm/protocol-base';
import { dialect } from '../dialect.ts';
import { integer, integers, text } from './literals.ts';

/** The error with which the queries of a commit stop if its lease was not renewed. */
export const NOT_RENEWED = 'ER_SUBQUERY_NO_1_ROW';

// A commit that fails, or needs several queries, has locks while the server waits for us. If we are
// paused or cut off then, the server hangs up after this long, and rolls back.
const SILENCE_SECONDS = 2;
// SQL has no `IF` outside a stored program, so the fence is a subquery that gives one row too many.
const FENCE = `SET wait_timeout = ${SILENCE_SECONDS},
  @ipcm_fence = (SELECT 1 UNION ALL SELECT 2 FROM DUAL WHERE ROW_COUNT() = 0)`;
const END = 'AND NO CHAIN NO RELEASE; SET wait_timeout = DEFAULT';
export const ROLLBACK = `ROLLBACK ${END}`;

// Room for a statement's own words.
const STATEMENT_BYTES = 1024;
// With many more ranges, the optimizer would read the table instead.
const REMOVALS_AT_ONCE = 512;

/** Joins the texts in order into as few as stay within `bytes`, and have up to `count` each. */
function pack(texts: string[], separator: string, bytes: number, count = Infinity): string[] {
  const groups: string[][] = [];
  let room = -1;
  for (const next of texts) {
    if (next.length > room || groups.at(-1)?.length === count) {
      groups.push([]);
      room = bytes;
    }
    groups.at(-1)!.push(next);
    room -= next.length + separator.length;
  }
  return groups.map((group) => group.join(separator));
}

/** A condition for one row that is no state. */
export const isRow = ({ kind, key, name }: RowId): string =>
  `kind = ${text(kind)} AND \`key\` = ${text(key)} AND name = ${text(name)}`;

/** The queries of a commit: one, unless that would be larger than the server's packets. */
export function commitQueries(service: string, commit: StateCommit, packetBytes: number): string[] {
  const { put, remove, release } = commit;
  const lease = `service = ${service} AND lease = ${text(commit.lease)}`;
  const sequence = integer(commit.sequence);
  const room = packetBytes - 2 * STATEMENT_BYTES;
  const states: string[] = [];
  const rows: string[] = [];
  for (const { kind, key, name, shard, due, value } of put) {
    const common = `${service},${text(key)},${integer(shard)},_utf8mb4 ${text(value)}`;
    if (kind === 'state') states.push(`(${common})`);
    else rows.push(`(${common},${text(kind)},${text(name)},${integer(due)})`);
  }
  const oldStates = remove.filter(({ kind }) => kind === 'state').map(({ key }) => text(key));
  const oldRows = remove.filter(({ kind }) => kind !== 'state').map(isRow);

  const statements = [
    `START TRANSACTION;
    UPDATE ipcm_state_leases
    SET sequence = ${sequence}, expires = ${dialect.now} + ${integer(commit.validFor)}
    WHERE ${lease} AND NOT revoked AND sequence < ${sequence}; ${FENCE}`,
    ...pack(states, ',', room).map(
      (values) => `INSERT INTO ipcm_state (service, \`key\`, shard, value) VALUES ${values}
        ON DUPLICATE KEY UPDATE value = VALUES(value)`,
    ),
    ...pack(rows, ',', room).map(
      (values) => `INSERT INTO ipcm_state_rows (service, \`key\`, shard, value, kind, name, due)
        VALUES ${values} ON DUPLICATE KEY UPDATE due = VALUES(due), value = VALUES(value)`,
    ),
    // Only this form of DELETE takes a hint. A scan would wait for the rows of other leases.
    ...pack(oldStates, ',', room, REMOVALS_AT_ONCE).map(
      (keys) => `DELETE ipcm_state FROM ipcm_state FORCE INDEX (PRIMARY)
        WHERE service = ${service} AND \`key\` IN (${keys})`,
    ),
    ...pack(oldRows, ' OR ', room, REMOVALS_AT_ONCE).map(
      (ids) => `DELETE ipcm_state_rows FROM ipcm_state_rows FORCE INDEX (PRIMARY)
        WHERE service = ${service} AND (${ids})`,
    ),
    ...(release.length > 0
      ? [`DELETE FROM ipcm_state_shards WHERE ${lease} AND shard IN ${integers(release)}`]
      : []),
    `COMMIT ${END}`,
  ];
  // The server would hang up, and the commit would be sent again for ever.
  const largest = statements.reduce((most, { length }) => Math.max(most, length), 0);
  if (largest > packetBytes - STATEMENT_BYTES) {
    throw new IpcmError(
      'ERR_IPCM_TOO_LARGE',
      `A row of state needs a packet of ${largest} bytes, and MySQL takes ${packetBytes}. Raise max_allowed_packet.`,
    );
  }
  return pack(statements, ';', packetBytes - STATEMENT_BYTES);
}
