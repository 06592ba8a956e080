import { subscribe, unsubscribe } from 'node:diagnostics_channel';

interface Failure {
  readonly id: string;
  readonly error?: unknown;
}

/**
 * Gives each 'Internal service error' in this thread what its handler threw as its `cause`, since a
 * test wants to know what a caller must not. Gives the function that undoes this.
 */
export function revealCauses(): () => void {
  const thrown = new Map<string, unknown>();
  const onThrown = (message: unknown): void => {
    const { id, error } = message as Failure;
    thrown.set(id, error);
  };
  const onCallEnd = (message: unknown): void => {
    const { id, error } = message as Failure;
    const value = thrown.get(id);
    if (thrown.delete(id) && (error as { code?: string } | undefined)?.code === 'ERR_IPCM_REMOTE')
      Object.defineProperty(error, 'cause', { value, writable: true, configurable: true });
  };
  subscribe('ipcm:handler:error', onThrown);
  subscribe('ipcm:call:end', onCallEnd);
  return () => {
    unsubscribe('ipcm:handler:error', onThrown);
    unsubscribe('ipcm:call:end', onCallEnd);
  };
}
