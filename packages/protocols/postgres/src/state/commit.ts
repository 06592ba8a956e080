import type { StateCommit } from '@ipcm/protocol-base';

/** What the statement of a commit gives, if the lease was there and not revoked when it began. */
export interface CommitOutcome {
  /** False if the lease changed while the statement waited for it. The statement is then to be run again. */
  readonly settled: boolean;
}

// The lease is renewed only if it is as the statement's snapshot has it. Otherwise the snapshot would
// lack the rows of the commit before, and could not remove them.
const FENCE = `WITH ipcm_lease AS (
    SELECT sequence FROM ipcm_state_leases WHERE service = $1 AND lease = $2 AND NOT revoked),
  renewed AS (
    UPDATE ipcm_state_leases
    SET sequence = $3, expires = clock_timestamp() + $4 * interval '1 millisecond'
    WHERE service = $1 AND lease = $2 AND NOT revoked AND sequence < $3
    AND sequence = (TABLE ipcm_lease) RETURNING 1)`;
const RENEWED = 'EXISTS (TABLE renewed)';
const OUTCOME = `SELECT sequence >= $3 OR ${RENEWED} AS settled`;
const WITHOUT_SYNC = `, set_config('synchronous_commit', 'off', true)`;

/** One statement for a whole commit. It has only the parts that the commit needs. */
export function commitStatement(
  service: string,
  { lease, sequence, validFor, put, remove, release }: StateCommit,
): { text: string; values: unknown[] } {
  const values: unknown[] = [service, lease, sequence, validFor];
  const columns = <Row>(rows: Row[], types: { [Column in keyof Row]?: string }): string =>
    Object.entries(types)
      .map(
        ([name, type]) => `$${values.push(rows.map((row) => row[name as keyof Row]))}::${type}[]`,
      )
      .join();
  const isState = ({ kind }: { kind: string }): boolean => kind === 'state';
  const [states, rows] = [put.filter(isState), put.filter((row) => !isState(row))];
  const [oldStates, oldRows] = [remove.filter(isState), remove.filter((row) => !isState(row))];
  const id = { kind: 'text', key: 'text', name: 'text' };
  const parts: string[] = [];

  if (states.length > 0) {
    const given = columns(states, { key: 'text', shard: 'smallint', value: 'text' });
    parts.push(`INSERT INTO ipcm_state SELECT $1, * FROM unnest(${given}) WHERE ${RENEWED}
      ON CONFLICT (service, key) DO UPDATE SET value = excluded.value`);
  }
  if (rows.length > 0) {
    const given = columns(rows, { ...id, shard: 'smallint', due: 'bigint', value: 'text' });
    parts.push(`INSERT INTO ipcm_state_rows SELECT $1, * FROM unnest(${given}) WHERE ${RENEWED}
      ON CONFLICT (key, service, kind, name) DO UPDATE SET due = excluded.due, value = excluded.value`);
  }
  // By place, since a join with the list could read the whole table.
  if (oldStates.length > 0) {
    parts.push(`DELETE FROM ipcm_state WHERE ${RENEWED} AND ctid = ANY (ARRAY(
      SELECT (SELECT ctid FROM ipcm_state WHERE service = $1 AND key = id.key)
      FROM unnest(${columns(oldStates, { key: 'text' })}) id (key)))`);
  }
  if (oldRows.length > 0) {
    parts.push(`DELETE FROM ipcm_state_rows WHERE ${RENEWED} AND ctid = ANY (ARRAY(
      SELECT (SELECT ctid FROM ipcm_state_rows
        WHERE service = $1 AND kind = id.kind AND key = id.key AND name = id.name)
      FROM unnest(${columns(oldRows, id)}) id (kind, key, name)))`);
  }
  if (release.length > 0) {
    parts.push(`DELETE FROM ipcm_state_shards WHERE ${RENEWED}
      AND service = $1 AND lease = $2 AND shard = ANY ($${values.push(release)}::smallint[])`);
  }
  const writes = parts.map((part, index) => `, part${index} AS (${part})`).join('');
  return {
    text: `${FENCE}${writes} ${OUTCOME}${writes ? '' : WITHOUT_SYNC} FROM ipcm_lease`,
    values,
  };
}
