import { readFileSync, statSync } from 'node:fs';

// macOS and the BSDs refuse a connection to a socket whose backlog is full, just as they do to one
// whose listener has died. So there, each listener leaves its pid beside its socket.

export const refusesWhenBusy = (): boolean =>
  !['linux', 'android', 'win32'].includes(process.platform);

/** Whether the process that wrote this file still runs: not a zombie, nor a later one with its pid. */
export async function writerRuns(pidFile: string): Promise<boolean> {
  let pid: number, ageOfFile: number;
  try {
    pid = Number(readFileSync(pidFile, 'utf8'));
    ageOfFile = (Date.now() - statSync(pidFile).mtimeMs) / 1000;
    if (!(pid > 0) || !process.kill(pid, 0)) return false;
  } catch {
    return false;
  }
  const line = await new Promise<string>((resolve) => {
    process
      .getBuiltinModule('node:child_process')
      .execFile('/bin/ps', ['-o', 'stat=', '-o', 'etime=', '-p', `${pid}`], (_, text) =>
        resolve(text),
      );
  });
  const [, state, days = 0, hours = 0, minutes, seconds] =
    /(\S+)\s+(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)/.exec(line) ?? [];
  const age = ((Number(days) * 24 + Number(hours)) * 60 + Number(minutes)) * 60 + Number(seconds);
  // `ps` counts whole seconds.
  return state !== undefined && !state.startsWith('Z') && age + 2 > ageOfFile;
}
