import { IpcmError, newerFormat } from '../errors.ts';
import type { Driver, Store } from './store.ts';

export const FORMAT = 1;

/** Whether the bus is there. Throws for one that this release must not touch. */
export async function busExists(driver: Driver, store: Store, bus: string): Promise<boolean> {
  const format = await store.format();
  if (format === undefined) return false;
  const what = `The bus ${bus} in ${driver.label}`;
  if (format > FORMAT) throw newerFormat(what, format, FORMAT);
  if (format !== FORMAT) {
    throw new IpcmError('ERR_IPCM_BAD_STORE', `${what} has no valid format version.`);
  }
  return true;
}

export function noSuchBus(label: string, bus: string): IpcmError {
  return new IpcmError(
    'ERR_IPCM_UNREACHABLE',
    `There is no bus ${bus} in ${label}. It was destroyed, or has not been spawned.`,
  );
}
