import { IpcmError } from '../errors.ts';
import type { Driver } from './store.ts';

/**
 * A driver's error as one of ours. Only its text and code are kept: drivers hang their settings and
 * the failed command on their errors, passwords included.
 */
export function failure(driver: Driver, summary: string, error: unknown): IpcmError {
  if (error instanceof IpcmError) return error;
  const text = driver.secrets.reduce(
    (rest, secret) => rest.replaceAll(secret, '***'),
    textOf(error),
  );
  const cause = Object.assign(new Error(text), { code: (error as { code?: unknown })?.code });
  return new IpcmError('ERR_IPCM_UNREACHABLE', `${summary} ${driver.label}: ${text}`, { cause });
}

function textOf(error: unknown): string {
  // Node tries each address of a host, and reports them together under an empty message.
  if (error instanceof AggregateError) return error.errors.map(textOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}
