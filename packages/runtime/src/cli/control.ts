import { printable } from '../platform/report.ts';
import type { BusFlags } from './buses.ts';
import { findService } from './find-service.ts';
import { jsonOf, print } from './output.ts';

const DONE = { stop: 'Stopped', kill: 'Killed', reload: 'Reloaded' };

/** Says which service it was, since the user may have given only a part of its name. */
export async function control(
  verb: keyof typeof DONE,
  service: string,
  flags: BusFlags,
): Promise<void> {
  const handle = await findService(service, flags);
  await handle[verb]().finally(() => handle.close());
  const { name, info } = handle;
  await print(flags.json ? jsonOf({ name, info }) : `${DONE[verb]} ${printable(name)}.`);
}
