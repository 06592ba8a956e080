import { summaryOf } from './report.ts';

/**
 * Why a service ended.
 * - `stopped`: by `stop()`, `terminate()`, its supervisor, or the end of its parent.
 * - `ended`: by its own wish (`should_end`, `ctx.end()`, `watchPids`, `process.exit(0)`).
 * - `signal`: in order, after SIGTERM, SIGINT or SIGHUP to its own process.
 * - `killed`: by `kill()`, or after `shutdownTimeout`.
 * - `crashed`: in any other way.
 */
export type ExitReason = 'stopped' | 'ended' | 'signal' | 'killed' | 'crashed';

/** How a service, worker or program ended. */
export interface Exit {
  readonly reason: ExitReason;
  /** The exit code of its process or thread. */
  readonly code: number | null;
  /** The signal that ended its process. */
  readonly signal: NodeJS.Signals | null;
  /** What brought it down, after a crash. */
  readonly error: unknown;
}

export const exitOf = (reason: ExitReason, error?: unknown): Exit => ({
  reason,
  code: null,
  signal: null,
  error,
});

/** Finishes the sentence "The service …". */
export function describeExit({ reason, code, signal, error }: Exit): string {
  if (reason === 'crashed') return `crashed: ${summaryOf(error).replace(/\.$/, '')}`;
  if (reason === 'signal') return `ended on ${signal ?? 'a signal'}`;
  if (reason === 'ended') return code === null ? 'ended' : `ended with exit code ${code}`;
  return reason === 'killed' && signal ? `was killed with ${signal}` : `was ${reason}`;
}
