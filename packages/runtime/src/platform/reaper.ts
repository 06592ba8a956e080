import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { holding } from './keep-alive.ts';
import { summaryOf, warn } from './report.ts';

// Node has no parent-death signal, and a watcher thread would cost each service 10 MiB. So one shell
// reads a list from us until its input closes, which the system sees to however we end. It then gives
// the listed process groups two seconds to end in order, kills them, and removes the listed folders.
// It sits out a signal to all of the program's processes, after which it may be needed most.
const SCRIPT = `
trap '' HUP INT TERM
while IFS= read -r line; do
  case $line in
    +*) set -- "$@" "\${line#+}" ;;
    -*) for item do shift; [ "$item" = "\${line#-}" ] || set -- "$@" "$item"; done ;;
  esac
done
each() { signal=$1; shift; found=1; for item do case $item in g*) kill -s "$signal" -- "-\${item#g}" && found=0 ;; esac; done; return $found; }
tries=20
while [ $tries -gt 0 ] && each 0 "$@"; do sleep 0.1; tries=$((tries - 1)); done
each KILL "$@"
for item do case $item in d*) rm -rf -- "\${item#d}" ;; esac; done
`;

/** `g` and the id of a process group, or `d` and the path of a folder that we made. */
export type Leftover = `g${number}` | `d${string}`;

const leftovers = new Set<Leftover>();
let reaper: { process: ChildProcess; ended: Promise<unknown> } | undefined;
let parent: ((leftover: Leftover, present: boolean) => void) | undefined;

/** In a service's process or thread, the list is kept by the starter, so an application has one reaper. */
export function reportLeftoversTo(report: NonNullable<typeof parent>): void {
  parent = report;
}

/** Has something removed if this program dies before it can do so itself. */
export function addLeftover(leftover: Leftover): void {
  if (parent) return parent(leftover, true);
  // On Windows, children are in a job object that ends with their parent.
  if (process.platform === 'win32' || leftover.includes('\n')) return;
  leftovers.add(leftover);
  if (reaper) tell(`+${leftover}`);
  else if (leftover.startsWith('g')) startReaper();
}

/** Resolves once the reaper is gone, if this was the last that it was needed for. */
export async function dropLeftover(leftover: Leftover): Promise<void> {
  if (parent) return parent(leftover, false);
  if (!leftovers.delete(leftover) || !reaper) return;
  tell(`-${leftover}`);
  if (leftovers.size > 0) return;
  const idle = reaper;
  reaper = undefined;
  idle.process.stdin!.end();
  await holding(idle.ended);
}

function tell(line: string): void {
  reaper!.process.stdin!.write(`${line}\n`);
}

function startReaper(): void {
  const child = process
    .getBuiltinModule('node:child_process')
    .spawn('/bin/sh', ['-c', SCRIPT, 'ipcm-reaper'], {
      cwd: '/',
      env: { PATH: `/usr/bin:/bin:${process.env.PATH}` },
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
  child.on('error', (error) =>
    warn(
      `Could not start the reaper, so a blocked service may outlive this program: ${summaryOf(error)}`,
    ),
  );
  child.unref();
  if (!child.pid) return;
  // On Bun it is no socket.
  (child.stdin!.on('error', () => {}) as Partial<Socket>).unref?.();
  reaper = { process: child, ended: new Promise((resolve) => child.once('exit', resolve)) };
  child.once('exit', (_code, signal) => {
    if (reaper?.process !== child) return;
    reaper = undefined;
    if (signal) startReaper();
  });
  for (const leftover of leftovers) tell(`+${leftover}`);
}
