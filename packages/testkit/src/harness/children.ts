import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { Worker } from 'node:worker_threads';
import { ifPresent, type RunDirectory } from './run-directory.ts';

type Child = ChildProcess | Worker;

/** The processes and threads that may still report. */
export class Children {
  readonly #directory: RunDirectory;
  readonly #own = new Map<Child, { hubId: string; awaited: boolean }>();

  /** Follows each child from its creation, since it takes a while to import the harness. */
  constructor(directory: RunDirectory, currentHubId: () => string) {
    this.#directory = directory;
    subscribe('child_process', (message) =>
      this.#follow((message as { process: ChildProcess }).process, currentHubId()),
    );
    subscribe('worker_threads', (message) =>
      this.#follow((message as { worker: Worker }).worker, currentHubId()),
    );
  }

  /** Names those started from this thread, for one hub or for any. */
  own(hubId?: string): string[] {
    return [...this.#own]
      .filter(([child, entry]) => entry.awaited && runs(child) && matches(entry, hubId))
      .map(([child]) =>
        child instanceof Worker
          ? `thread ${child.threadId}`
          : `process ${child.pid} (${child.spawnargs.join(' ')})`,
      );
  }

  /** Names their descendants too. */
  all(hubId?: string): string[] {
    const own = this.own(hubId);
    const others = this.#directory
      .members()
      .filter((member) => matches(member, hubId))
      .filter(({ pid }) => !own.some((name) => name.startsWith(`process ${pid} `)));
    return [...own, ...others.map(({ pid, script }) => `process ${pid} (${script})`)];
  }

  /** Threads need no killing: they end with this process. */
  kill(): void {
    for (const { pid } of this.#directory.members()) ifPresent(() => process.kill(pid, 'SIGKILL'));
    for (const [child, { awaited }] of this.#own) {
      if (awaited && runs(child) && !(child instanceof Worker)) child.kill('SIGKILL');
    }
  }

  #follow(child: Child, hubId: string): void {
    const entry = { hubId, awaited: true };
    this.#own.set(child, entry);
    child.once('exit', () => this.#own.delete(child));
    // Loaders and pools keep idle children that never end. Node cannot be asked who is unref'd.
    for (const method of ['ref', 'unref'] as const) {
      const original = child[method].bind(child);
      child[method] = () => {
        entry.awaited = method === 'ref';
        original();
      };
    }
  }
}

function matches(child: { hubId: string }, hubId: string | undefined): boolean {
  return hubId === undefined || child.hubId === hubId;
}

// A process that could not be started has no pid, and never emits `exit`.
function runs(child: Child): boolean {
  return child instanceof Worker || child.pid !== undefined;
}
