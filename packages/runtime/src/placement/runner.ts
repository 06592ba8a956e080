import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { badOption } from '../platform/options.ts';
import { summaryOf } from '../platform/report.ts';
import type { ExecSettings } from '../service/settings.ts';
import type { Job, Order, Report } from './orders.ts';

/** How a process or thread ended, as Node tells it. */
export interface RunnerExit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  readonly error?: unknown;
}

/** What a job runs in: a process, a thread, or this thread. */
export interface Runner {
  /** Set if a process was launched. */
  readonly childPid: number | undefined;
  /** Resolves after the last report. Never rejects. */
  readonly closed: Promise<RunnerExit>;
  send(order: Order): void;
  kill(): void;
  /** Leaves a detached process to itself. */
  letGo?(): void;
}

export interface LaunchSettings {
  readonly exec?: ExecSettings;
  readonly redirect?: { stdout?: string; stderr?: string };
  readonly detached?: boolean;
}

export type Launch = (
  job: Job,
  settings: LaunchSettings,
  onReport: (report: Report) => void,
) => Runner;

/** A folder that is missing at first is a mistake. One that has gone since must not stop a restart. */
const openedBefore = new WeakSet<object>();

export function openRedirects({ redirect }: LaunchSettings): {
  stdout?: number;
  stderr?: number;
  close(): void;
} {
  const fds: { stdout?: number; stderr?: number } = {};
  const close = (): void => Object.values(fds).forEach((fd) => closeSync(fd));
  for (const name of ['stdout', 'stderr'] as const) {
    try {
      if (redirect?.[name] === undefined) continue;
      if (openedBefore.has(redirect)) mkdirSync(dirname(redirect[name]), { recursive: true });
      fds[name] = openSync(redirect[name], 'a');
    } catch (error) {
      close();
      throw badOption(`Cannot redirect ${name}: ${summaryOf(error)}`);
    }
  }
  if (redirect) openedBefore.add(redirect);
  return { ...fds, close };
}
