import { hasCode } from '@ipcm/protocol-base';

const READ_ONLY = ['ER_OPTION_PREVENTS_STATEMENT', 'ER_READ_ONLY_MODE', 'ER_OPEN_AS_READONLY'];
const FULL = ['ER_RECORD_FILE_FULL', 'ER_DISK_FULL'];

const CURES: [codes: string[], cure: string][] = [
  [
    ['ER_TABLEACCESS_DENIED_ERROR', 'ER_DBACCESS_DENIED_ERROR'],
    "The user needs CREATE, REFERENCES and DROP on the database to make and remove ipcm's tables, and SELECT, INSERT, UPDATE and DELETE to use them.",
  ],
  [READ_ONLY, 'This is a replica, or is set to be read-only. Connect to the primary.'],
  [FULL, "The server's disk or tablespace is full. Let the readers catch up, or make room."],
  [
    ['ER_CON_COUNT_ERROR', 'ER_TOO_MANY_USER_CONNECTIONS', 'ER_USER_LIMIT_REACHED'],
    'Each peer needs a connection. Raise max_connections, or the limit of the user.',
  ],
  [['ER_NO_DB_ERROR', 'ER_BAD_DB_ERROR'], 'Name a database that exists in the route.'],
  [
    ['ER_NET_PACKET_TOO_LARGE'],
    'Raise max_allowed_packet, or open the bus again to have it read anew.',
  ],
  [['ER_BINLOG_STMT_MODE_AND_ROW_ENGINE'], 'Set binlog_format to ROW or MIXED.'],
];

export function isOutage(error: unknown): boolean {
  if (hasCode(error, 'ER_ACCESS_DENIED_ERROR')) return false;
  // Only an error that the server has sent has a state. Class 08 is a broken connection, and
  // 70100 is one that was killed.
  const { sqlState, fatal } = error as { sqlState?: string; fatal?: boolean };
  if (fatal || !sqlState || /^(08|70100)/.test(sqlState)) return true;
  return hasCode(error, 'ER_NO_SUCH_TABLE', ...READ_ONLY);
}

export const isFull = (error: unknown): boolean => hasCode(error, ...FULL);

export const cureFor = (error: unknown): string | undefined =>
  CURES.find(([codes]) => hasCode(error, ...codes))?.[1];
