import { readdirSync, readFileSync } from 'node:fs';
import { sum } from './statistics.js';

// Processes are read from outside, so that measuring costs them nothing. That needs /proc.
const onLinux = (read) => (process.platform === 'linux' ? read : () => NaN);

function threadMicroseconds(pid, thread) {
  try {
    return parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8')) / 1000;
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return 0;
    throw error;
  }
}

// The scheduler counts nanoseconds, where /proc/PID/stat counts hundredths of a second.
const processMicroseconds = onLinux((pid) =>
  sum(readdirSync(`/proc/${pid}/task`).map((thread) => threadMicroseconds(pid, thread))),
);

/** Gives a function that tells the microseconds of CPU that these processes have used since now. */
export function watchCpu(pids) {
  const read = () => sum([...new Set(pids)].map(processMicroseconds));
  const before = read();
  return () => read() - before;
}

const statusMiB = (field) =>
  onLinux((pid) => {
    const status = readFileSync(`/proc/${pid}/status`, 'utf8');
    return parseInt(status.split(`${field}:`)[1]) / 1024;
  });

export const residentMiB = statusMiB('VmRSS');
export const peakMiB = statusMiB('VmHWM');
