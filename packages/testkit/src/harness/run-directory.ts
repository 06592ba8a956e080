import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync } from 'node:fs';
import { rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isMainThread } from 'node:worker_threads';

/** A process, other than the root, that has imported the harness. */
export interface Member {
  readonly pid: number;
  readonly hubId: string;
  readonly script: string;
}

/** What all processes of one run share, whatever the driver: who is in it, and any abort. */
export class RunDirectory {
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  static create(): RunDirectory {
    const path = mkdtempSync(join(tmpdir(), 'ipcm-harness-'));
    mkdirSync(join(path, 'members'));
    return new RunDirectory(path);
  }

  remove(): void {
    rmSync(this.path, { recursive: true, force: true, maxRetries: 3 });
  }

  markAborted(message: string): void {
    this.#write('aborted', message);
  }

  abortMessage(): string | undefined {
    const path = join(this.path, 'aborted');
    return existsSync(path) ? readFileSync(path, 'utf8') : undefined;
  }

  enrol(hubId: string): void {
    const file = join('members', [process.pid, birthOf(process.pid), hubId].join('_'));
    this.#write(file, process.argv[1] ?? process.title);
    if (isMainThread) process.on('exit', () => rmSync(join(this.path, file), { force: true }));
  }

  /** The members that still run, apart from this process. */
  members(): Member[] {
    const directory = join(this.path, 'members');
    return (ifPresent(() => readdirSync(directory)) ?? []).flatMap((file) => {
      const [digits, birth, hubId = ''] = file.split('_');
      const pid = Number(digits);
      if (pid === process.pid || birthOf(pid) !== birth) return [];
      const script = ifPresent(() => readFileSync(join(directory, file), 'utf8'));
      return script === undefined ? [] : [{ pid, hubId, script }];
    });
  }

  // A child may outlive the run. It learns of that when it next sends an event.
  #write(file: string, text: string): void {
    ifPresent(() => writeFileSync(join(this.path, file), text));
  }
}

/** Tells a live process from a later one with its pid, where the system can. Nothing if it is dead. */
function birthOf(pid: number): string | undefined {
  if (!existsSync('/proc/self/stat')) return ifPresent(() => process.kill(pid, 0) && 'unknown');
  const stat = ifPresent(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields?.[0] === 'Z' ? undefined : fields?.[19];
}

/** Gives nothing if the file or process that `act` needs is gone. */
export function ifPresent<T>(act: () => T): T | undefined {
  try {
    return act();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT' || code === 'ESRCH') return undefined;
    throw error;
  }
}
