import { IpcmError } from '@ipcm/protocol-base';

export function badOption(message: string, cause?: unknown): IpcmError {
  return new IpcmError('ERR_IPCM_BAD_OPTION', message, cause === undefined ? {} : { cause });
}
