import type { Dialect } from '@ipcm/protocol-base/sql';

export const dialect: Dialect = {
  nameType: 'VARCHAR(200) CHARACTER SET ascii COLLATE ascii_bin',
  bytesType: 'LONGBLOB',
  serialType: 'BIGINT NOT NULL AUTO_INCREMENT',
  mailKeys: () => ({ inside: 'PRIMARY KEY (address, id), KEY (id),', after: [] }),
  tableOptions: 'ENGINE = InnoDB',
  findTable: `SELECT 1 FROM information_schema.tables
    WHERE table_schema = DATABASE() AND table_name = :name`,
  // Not `UNIX_TIMESTAMP(NOW())`, which is an hour out when the clocks have just gone back.
  now: `(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)`,
  connected: `IS_USED_LOCK(CONCAT('ipcm_', beacon)) IS NOT NULL`,
  lockRows: 'FOR UPDATE',
  listed: (column) =>
    `FIND_IN_SET(${column}, REPLACE(REPLACE(REPLACE(:list, '"', ''), '[', ''), ']', '')) > 0`,
  insertIfAbsent: (rest) => `INSERT IGNORE INTO ${rest}`,
  replaceContent: 'ON DUPLICATE KEY UPDATE content = VALUES(content)',
};
