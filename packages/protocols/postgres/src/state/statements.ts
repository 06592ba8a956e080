const TEXT = 'text COLLATE "C" NOT NULL';

// Each query must have one index that it can use, or a plan made for empty tables may keep the wrong
// one. So the rows' key does not begin as their other index does, and only `list` says `due >= 0`.
// The free space in a page lets a state be replaced without a write to its index.
export const layout = (format: number): string[] => [
  `CREATE TABLE IF NOT EXISTS ipcm_state (
    service ${TEXT}, key ${TEXT}, shard smallint NOT NULL, value text NOT NULL,
    PRIMARY KEY (service, key)) WITH (fillfactor = 70)`,
  `CREATE TABLE IF NOT EXISTS ipcm_state_rows (
    service ${TEXT}, kind ${TEXT}, key ${TEXT}, name ${TEXT},
    shard smallint NOT NULL, due bigint NOT NULL, value text NOT NULL,
    PRIMARY KEY (key, service, kind, name))`,
  `CREATE INDEX IF NOT EXISTS ipcm_state_rows_by_due
    ON ipcm_state_rows (service, kind, shard, due, key, name) WHERE due >= 0`,
  `CREATE TABLE IF NOT EXISTS ipcm_state_leases (
    service ${TEXT}, lease ${TEXT}, sequence bigint NOT NULL DEFAULT 0,
    expires timestamptz NOT NULL DEFAULT 'epoch', revoked boolean NOT NULL DEFAULT false,
    PRIMARY KEY (service, lease))`,
  `CREATE TABLE IF NOT EXISTS ipcm_state_shards (
    service ${TEXT}, shard smallint NOT NULL, lease ${TEXT}, PRIMARY KEY (service, shard),
    FOREIGN KEY (service, lease) REFERENCES ipcm_state_leases ON DELETE CASCADE)`,
  'CREATE TABLE IF NOT EXISTS ipcm_state_format (version integer PRIMARY KEY)',
  `INSERT INTO ipcm_state_format SELECT ${format} WHERE NOT EXISTS (TABLE ipcm_state_format)`,
];

const LEASE = 'service = $1 AND lease = $2';
const ROW = 'kind, key, name, shard, due, value';
const STATE = `'state' AS kind, key, '' AS name, shard, 0 AS due, value FROM ipcm_state`;
const ORDER = 'ORDER BY due, key, name';
const IN_SHARD = `FROM ipcm_state_rows WHERE service = $1 AND kind = $2 AND shard = wanted
  AND due >= 0 AND (due, key, name) > ($4, $5, $6)`;

// `OFFSET 0` keeps a subquery a search by index for each item. As a join it could read the whole table.
/** Those that concern a service take it as `$1`. */
export const sql = {
  format: 'SELECT coalesce(max(version), 0) AS version FROM ipcm_state_format',

  createLease: 'INSERT INTO ipcm_state_leases VALUES ($1, $2) ON CONFLICT DO NOTHING',
  forget: `DELETE FROM ipcm_state_leases
    WHERE service = $1 AND revoked AND expires <= clock_timestamp()`,
  // In order, so that two takers cannot deadlock.
  take: `INSERT INTO ipcm_state_shards SELECT $1, wanted, $2 FROM unnest($3::smallint[]) wanted
    WHERE wanted <> ALL (ARRAY(SELECT shard FROM ipcm_state_shards WHERE service = $1))
    AND EXISTS (SELECT FROM ipcm_state_leases WHERE ${LEASE} AND NOT revoked)
    ORDER BY wanted ON CONFLICT DO NOTHING`,
  holders: 'SELECT shard, lease FROM ipcm_state_shards WHERE service = $1',
  revoke: `UPDATE ipcm_state_leases SET revoked = true
    WHERE ${LEASE} AND NOT revoked AND set_config('lock_timeout', '500', true) IS NOT NULL`,
  // Ends the sessions that have written a commit, and have long been waiting for their clients.
  evict: `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND query LIKE 'WITH ipcm_lease AS%'
    AND backend_xid IS NOT NULL AND wait_event = 'ClientRead'
    AND state_change < clock_timestamp() - interval '500 ms'`,

  load: `SELECT found.* FROM unnest($2::text[]) wanted, LATERAL (
    SELECT ${STATE} WHERE service = $1 AND key = wanted UNION ALL
    SELECT ${ROW} FROM ipcm_state_rows WHERE service = $1 AND kind = 'timer' AND key = wanted
    OFFSET 0) found`,
  find: `SELECT found.* FROM unnest($2::text[], $3::text[], $4::text[]) id (kind, key, name), LATERAL (
    SELECT ${STATE} WHERE id.kind = 'state' AND service = $1 AND key = id.key UNION ALL
    SELECT ${ROW} FROM ipcm_state_rows
    WHERE service = $1 AND kind = id.kind AND key = id.key AND name = id.name OFFSET 0) found`,
  // A first page is made of $8 rows of each shard. Only a shard that has all of those on it can have more.
  list: `SELECT found.* FROM (
      SELECT wanted, count(*) AS share FROM (
        SELECT wanted FROM unnest($3::smallint[]) wanted,
          LATERAL (SELECT due, key, name ${IN_SHARD} ${ORDER} LIMIT $8) sample
        ${ORDER} LIMIT $7) page
      GROUP BY wanted) shares,
    LATERAL (SELECT ${ROW} ${IN_SHARD}
      ${ORDER} LIMIT CASE WHEN share < $8 THEN share ELSE $7 END) found
    ${ORDER} LIMIT $7`,
  keys: 'SELECT key FROM ipcm_state WHERE service = $1 AND key >= $2 ORDER BY key LIMIT $3',
};
