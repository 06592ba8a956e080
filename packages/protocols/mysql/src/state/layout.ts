// Bytes, since text would compare without its trailing spaces, and be too long for an index.
const SERVICE = 'service VARBINARY(200) NOT NULL';
const LEASE = 'lease VARBINARY(64) NOT NULL';
const KEY = '`key` VARBINARY(2048) NOT NULL';
const SHARD = 'shard SMALLINT NOT NULL';
const VALUE = 'value LONGTEXT CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL';

const table = (name: string, ...parts: string[]): string =>
  `CREATE TABLE IF NOT EXISTS ${name} (${parts.join()}) ENGINE = InnoDB ROW_FORMAT = DYNAMIC`;

/** The version comes last, and with its table, so that it shows that all the rest is there. */
export const layout = (format: number): string[] => [
  table('ipcm_state', SERVICE, KEY, SHARD, VALUE, 'PRIMARY KEY (service, `key`)'),
  table(
    'ipcm_state_rows',
    ...[SERVICE, 'kind VARBINARY(8) NOT NULL', KEY, 'name VARBINARY(200) NOT NULL'],
    ...[SHARD, 'due BIGINT NOT NULL', VALUE],
    'PRIMARY KEY (service, kind, `key`, name)',
    'KEY by_due (service, kind, shard, due, `key`, name)',
  ),
  table(
    'ipcm_state_leases',
    ...[SERVICE, LEASE, 'sequence BIGINT NOT NULL DEFAULT 0', 'expires BIGINT NOT NULL DEFAULT 0'],
    'revoked TINYINT NOT NULL DEFAULT 0',
    'PRIMARY KEY (service, lease)',
  ),
  table(
    'ipcm_state_shards',
    ...[SERVICE, SHARD, LEASE, 'PRIMARY KEY (service, shard)'],
    'FOREIGN KEY (service, lease) REFERENCES ipcm_state_leases (service, lease) ON DELETE CASCADE',
  ),
  `${table('ipcm_state_format', 'version INT PRIMARY KEY')} IGNORE SELECT ${format} AS version`,
];
