import { readFileSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import type * as Runtime from '../entry/runtime.ts';
import { slotFor, STAMP_BYTES } from '../platform/code-cache.ts';

/**
 * Runs the bundled runtime, once for each thread. It is a script and not a module, because Node takes
 * compiled code only for a script. `cache` comes from `codeCache` in the starter.
 */
export function loadRuntime(bundle: URL, cache?: Uint8Array): typeof Runtime {
  const [globals, key] = slotFor(bundle.href);
  if (!globals[key]) {
    const filename = fileURLToPath(bundle);
    const stamp = statSync(filename).mtimeMs;
    // V8 refuses the code of another version or other flags by itself, but not that of another source.
    const isFresh =
      cache && new DataView(cache.buffer, cache.byteOffset).getFloat64(0, true) === stamp;
    const script = new Script(readFileSync(filename, 'utf8'), {
      filename,
      cachedData: isFresh ? cache.subarray(STAMP_BYTES) : undefined,
    });
    const meta = {
      url: bundle.href,
      resolve: (specifier: string) => import.meta.resolve(specifier),
    };
    globals[key] = {
      script,
      stamp,
      exports: script.runInThisContext()(meta, (specifier: string) => import(specifier)),
    };
  }
  return globals[key].exports as typeof Runtime;
}
