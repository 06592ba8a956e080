import { readFileSync, readlinkSync } from 'node:fs';
import { hasCode, IpcmError } from '@ipcm/protocol-base';

// Loading node:crypto takes a child longer than the rest of its start, so ids are made without it.
// The time and pid keep them apart even where Math.random has been seeded or stubbed.
const origin = (process.hrtime.bigint() * 4194304n + BigInt(process.pid)).toString(36).slice(-9);
let count = 0;

/** Lower-case letters and digits, unique across processes and hosts. Not a secret. */
export function uniqueId(): string {
  return (
    Math.floor(Math.random() * 36 ** 6)
      .toString(36)
      .padStart(6, '0') +
    origin +
    (count++).toString(36)
  );
}

let host: string | undefined;

/** Equal for two processes only if a pid means the same process to both. */
export function hostId(): string {
  try {
    host ??=
      readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').slice(0, 8) +
      readlinkSync('/proc/self/ns/pid');
  } catch {
    host = process.getBuiltinModule('node:os').hostname();
  }
  return host;
}

/** 1 if the process runs, 0 if it does not, and -1 if it runs but may not be signalled. */
export function pidIsRunning(pid: number): 1 | 0 | -1 {
  if (!Number.isInteger(pid) || pid <= 0 || pid > 2 ** 31 - 1) {
    throw new IpcmError('ERR_IPCM_BAD_OPTION', `A pid is a positive integer, not ${String(pid)}.`);
  }
  try {
    process.kill(pid, 0);
  } catch (error) {
    return hasCode(error, 'EPERM') ? -1 : 0;
  }
  return isZombie(pid) ? 0 : 1;
}

// A process that has ended still takes signals until its parent collects it.
function isZombie(pid: number): boolean {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    return stat[stat.lastIndexOf(')') + 2] === 'Z';
  } catch {
    return false;
  }
}

/** Sends a signal to a process, or with a negative pid to a group, unless it is gone. */
export function signalIfThere(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (!hasCode(error, 'ESRCH', 'EPERM')) throw error;
  }
}
