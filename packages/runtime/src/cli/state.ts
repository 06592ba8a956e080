import type { StateValue } from '../entity/rows.ts';
import { Values } from '../entity/values.ts';
import { escaped, printable } from '../platform/report.ts';
import type { BusFlags } from './buses.ts';
import { findService } from './find-service.ts';
import { jsonOf, print, textOf } from './output.ts';

export async function state(
  service: string,
  key: string | undefined,
  flags: BusFlags & { readonly prefix?: string },
): Promise<void> {
  const handle = await findService(service, flags);
  try {
    if ((await handle.inspect()).every(({ entities, state }) => !entities && state !== 'stuck'))
      throw new Error(
        `${printable(handle.name)} is a service, and only an entity has a stored state.`,
      );
    if (key === undefined) {
      for await (const each of handle.keys({ prefix: flags.prefix }))
        await print(flags.json ? jsonOf(each) : escaped(each));
      return;
    }
    const stored = (await handle.get(key).call.$state!()) as StateValue | undefined;
    if (!stored)
      throw new Error(`${printable(handle.name)} has no state for the key ${printable(key)}.`);
    let value: unknown = stored.state;
    try {
      value = new Values().restore(stored.state);
    } catch {
      // It holds a handle, or a class that only the service has registered, so it is shown as it is stored.
    }
    await print(flags.json ? jsonOf(value) : textOf(value));
  } finally {
    await handle.close();
  }
}
