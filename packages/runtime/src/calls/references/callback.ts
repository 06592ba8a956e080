import { IpcmError } from '@ipcm/protocol-base';
import { callbackBrand } from '../../codec/references.ts';
import { checkValue, is } from '../../platform/options.ts';
import type { Callback } from '../types.ts';

/**
 * Lets a function be an argument of a call. The handler gets an async function that runs `fn` here,
 * until that call has settled.
 *
 * @example
 * await importer.call.run('a.csv', callback((percent) => console.log(percent)));
 */
export function callback<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
): Callback<Args, Awaited<Result>> {
  checkValue('The argument of callback', fn, is.function);
  return asCallback(async (...args: Args) => fn(...args)) as Callback<Args, Awaited<Result>>;
}

export function asCallback<F extends object>(fn: F): F {
  return Object.defineProperties(fn, {
    [callbackBrand]: { value: true },
    // JSON would drop it without a word.
    toJSON: { value: refuseJson },
  });
}

function refuseJson(): never {
  throw new IpcmError('ERR_IPCM_UNSUPPORTED', "A callback needs the bus's default serializer.");
}
