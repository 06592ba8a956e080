// Not WITHOUT ROWID, where a search would read the whole of each large value that it passes.
export const LAYOUT = `
CREATE TABLE IF NOT EXISTS ipcm_state (
  service TEXT NOT NULL, key TEXT NOT NULL, shard INTEGER NOT NULL, value TEXT NOT NULL,
  PRIMARY KEY (service, key));
CREATE TABLE IF NOT EXISTS ipcm_state_rows (
  service TEXT NOT NULL, kind TEXT NOT NULL, key TEXT NOT NULL, name TEXT NOT NULL,
  shard INTEGER NOT NULL, due INTEGER NOT NULL, value TEXT NOT NULL,
  PRIMARY KEY (service, kind, key, name));
CREATE INDEX IF NOT EXISTS ipcm_state_rows_by_due
  ON ipcm_state_rows (service, kind, shard, due, key, name);
CREATE TABLE IF NOT EXISTS ipcm_state_leases (
  service TEXT NOT NULL, lease TEXT NOT NULL, sequence INTEGER NOT NULL DEFAULT 0,
  expires INTEGER NOT NULL DEFAULT 0, revoked INTEGER NOT NULL DEFAULT 0,
  PRIMARY KEY (service, lease)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS ipcm_state_shards (
  service TEXT NOT NULL, shard INTEGER NOT NULL, lease TEXT NOT NULL,
  PRIMARY KEY (service, shard),
  FOREIGN KEY (service, lease) REFERENCES ipcm_state_leases ON DELETE CASCADE) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS ipcm_state_format (version INTEGER PRIMARY KEY)`;

const ROW = 'kind, key, name, shard, due, value';
const IN_LIST = 'IN (SELECT value FROM json_each(?))';

/** Those that concern a service take it first, unless they set something. */
export const sql = {
  hasLayout: `SELECT 1 FROM sqlite_schema WHERE name = 'ipcm_state_format'`,
  format: 'SELECT max(version) AS version FROM ipcm_state_format',
  setFormat: `INSERT INTO ipcm_state_format SELECT ?
    WHERE NOT EXISTS (SELECT 1 FROM ipcm_state_format)`,

  createLease: 'INSERT OR IGNORE INTO ipcm_state_leases (service, lease) VALUES (?, ?)',
  isLive: 'SELECT 1 FROM ipcm_state_leases WHERE service = ? AND lease = ? AND NOT revoked',
  renew: `UPDATE ipcm_state_leases SET sequence = ?, expires = ?
    WHERE service = ? AND lease = ? AND NOT revoked AND sequence < ?`,
  revoke:
    'UPDATE ipcm_state_leases SET revoked = 1 WHERE service = ? AND lease = ? AND NOT revoked',
  forget: 'DELETE FROM ipcm_state_leases WHERE service = ? AND revoked AND expires <= ?',
  take: `INSERT OR IGNORE INTO ipcm_state_shards (service, lease, shard)
    SELECT ?, ?, value FROM json_each(?)`,
  release: `DELETE FROM ipcm_state_shards WHERE service = ? AND lease = ? AND shard ${IN_LIST}`,
  holders: `SELECT shard, lease FROM ipcm_state_shards WHERE service = ? AND shard ${IN_LIST}`,

  putState: `INSERT INTO ipcm_state VALUES (?, ?, ?, ?)
    ON CONFLICT DO UPDATE SET value = excluded.value`,
  putRow: `INSERT INTO ipcm_state_rows VALUES (?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT DO UPDATE SET due = excluded.due, value = excluded.value`,
  removeState: 'DELETE FROM ipcm_state WHERE service = ? AND key = ?',
  removeRow: 'DELETE FROM ipcm_state_rows WHERE service = ? AND kind = ? AND key = ? AND name = ?',

  states: `SELECT 'state' AS kind, key, '' AS name, shard, 0 AS due, value FROM ipcm_state
    WHERE service = ? AND key ${IN_LIST}`,
  timers: `SELECT ${ROW} FROM ipcm_state_rows
    WHERE service = ? AND kind = 'timer' AND key ${IN_LIST}`,
  row: `SELECT ${ROW} FROM ipcm_state_rows WHERE service = ? AND kind = ? AND key = ? AND name = ?`,
  // SQLite leaves a shard at the first of its rows that is too late for the page.
  list: `SELECT ${ROW} FROM ipcm_state_rows WHERE rowid IN (
      SELECT rowid FROM ipcm_state_rows INDEXED BY ipcm_state_rows_by_due
      WHERE service = ? AND kind = ? AND shard ${IN_LIST} AND (due, key, name) > (?, ?, ?)
      ORDER BY due, key, name LIMIT ?)
    ORDER BY due, key, name`,
  keys: 'SELECT key FROM ipcm_state WHERE service = ? AND key >= ? ORDER BY key LIMIT ?',
};
