import { call, methodOf, type Target } from './call.ts';

/** The method by which the host of an entity gives a page of its keys. */
export const KEYS_METHOD = '$keys';

export async function* keysOf(target: Target, prefix: string): AsyncGenerator<string> {
  for (let after = ''; ;) {
    const page = await call(target, methodOf(KEYS_METHOD), [prefix, after]);
    const { keys, isLast } = page as { keys: string[]; isLast: boolean };
    yield* keys;
    if (isLast) return;
    after = keys.at(-1)!;
  }
}
