import { hasCode } from '@ipcm/protocol-base';

export const INSUFFICIENT_PRIVILEGE = '42501';
const UNDEFINED_TABLE = '42P01';
const READ_ONLY = '25006';
const DISK_FULL = '53100';

const RIGHTS =
  "The role needs CREATE on the first schema of its search_path to make ipcm's tables, and SELECT, INSERT, UPDATE and DELETE on them.";

const CURES = new Map([
  [INSUFFICIENT_PRIVILEGE, RIGHTS],
  ['3F000', RIGHTS],
  [READ_ONLY, 'This is a replica, or is set to be read-only. Connect to the primary.'],
  [DISK_FULL, "The server's disk is full. Let the readers catch up, or make room."],
  ['53200', 'The server is out of memory.'],
  ['53300', 'Each peer needs a connection. Raise max_connections, or the limit of the role.'],
  ['3D000', 'Create the database, or name another in the route.'],
]);

export function isOutage(error: unknown): boolean {
  // Only an error that the server has sent has a severity.
  const { severity, code = '' } = error as { severity?: string; code?: string };
  return !severity || /^(08|57P)/.test(code) || hasCode(error, UNDEFINED_TABLE, READ_ONLY);
}

export const isFull = (error: unknown): boolean => hasCode(error, DISK_FULL);

export const cureFor = (error: unknown): string | undefined =>
  CURES.get((error as { code?: string }).code ?? '');
