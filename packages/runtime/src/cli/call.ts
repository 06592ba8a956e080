import { badOption } from '../platform/options.ts';
import { printable } from '../platform/report.ts';
import { readArguments } from './arguments.ts';
import type { BusFlags } from './buses.ts';
import { findService } from './find-service.ts';
import { jsonOf, print, textOf } from './output.ts';

interface CallFlags extends BusFlags {
  readonly args?: string;
  readonly timeout?: number;
  readonly key?: string;
  readonly all?: boolean;
  readonly stream?: boolean;
}

export async function call(
  service: string,
  method: string,
  words: string[],
  flags: CallFlags,
): Promise<void> {
  const { timeout, key, all, stream, json } = flags;
  const args = await readArguments(words, flags.args);
  const handle = await findService(service, flags);
  try {
    const methods = handle.with({ timeout, key })[stream ? 'stream' : all ? 'all' : 'call'];
    const send = methods[method];
    // A proxy answers to a few names itself, such as `then` and `toString`.
    if (!send || !Object.hasOwn(methods, method))
      throw badOption(`No service can have a method called ${printable(method)}.`);
    const results = stream ? (send(...args) as AsyncIterable<unknown>) : [send(...args)];
    for await (const result of results)
      if (json || result !== undefined) await print(json ? jsonOf(result) : textOf(result));
  } finally {
    await handle.close();
  }
}
