import type { Place } from './contract.ts';
import { IpcmError } from './errors.ts';

/** For the `spawn` of a protocol whose only options, if it has any, are these switches. */
export function checkSwitches(
  { options }: Place,
  protocol: string,
  switches: readonly string[] = [],
): void {
  for (const [name, value] of Object.entries(options)) {
    const isKnown = switches.includes(name);
    if (value === undefined || (isKnown && typeof value === 'boolean')) continue;
    throw new IpcmError(
      'ERR_IPCM_BAD_OPTION',
      isKnown
        ? `The option ${name} must be true or false.`
        : `The protocol '${protocol}' has no option ${name}. It takes ${switches.join(', ') || 'none'}.`,
    );
  }
}
