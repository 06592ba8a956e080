import { IpcmError } from '../errors.ts';
import type { Driver } from './store.ts';

type Explainer = Pick<Driver, 'label' | 'secrets' | 'isOutage' | 'cureFor'>;

/**
 * A driver's error as one of ours. Only its text and code are kept: drivers hang their settings and
 * the failed command on their errors, passwords included.
 */
export function failure(driver: Explainer, summary: string, error: unknown): IpcmError {
  if (error instanceof IpcmError) return error;
  const text = driver.secrets.reduce(
    (rest, secret) => rest.replaceAll(secret, '***'),
    textOf(error),
  );
  const cause = Object.assign(new Error(text), { code: (error as { code?: unknown })?.code });
  const cure = driver.cureFor?.(error);
  const why = cure ? `${text.replace(/\.$/, '')}. ${cure}` : text;
  return new IpcmError('ERR_IPCM_UNREACHABLE', `${summary} ${driver.label}: ${why}`, { cause });
}

/** A `failure` that says whether the server was out of reach, or was reached and refused `what`. */
export function failureOf(driver: Explainer, what: string, error: unknown): IpcmError {
  if (error instanceof IpcmError) return error;
  const refused = !driver.isOutage(error) || driver.cureFor?.(error);
  return failure(driver, refused ? `${what} was refused by` : 'Cannot reach', error);
}

/** Drivers take any error that the server has not sent for an outage, so our own are ruled out first. */
export function needsNewConnection(driver: Explainer, error: unknown): boolean {
  const isOurs = [IpcmError, TypeError, RangeError].some((kind) => error instanceof kind);
  return !isOurs && driver.isOutage(error);
}

function textOf(error: unknown): string {
  // Node tries each address of a host, and reports them together under an empty message.
  if (error instanceof AggregateError) return error.errors.map(textOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}
