import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import type * as Runtime from '../entry/runtime.ts';
import { type Loaded, slotFor, STAMP_BYTES } from '../platform/code-cache.ts';

/** Gives what `codeCache` made in the starter. It may use the memory of `spare`. */
type CacheSource = (spare: Buffer) => Uint8Array;

function compile(filename: string, readCache?: CacheSource): Omit<Loaded, 'exports'> {
  const fd = openSync(filename, 'r');
  const { size, mtimeMs: stamp } = fstatSync(fd);
  // Fresh memory is most of what a start costs, so the source and the cache take turns in this.
  const memory = Buffer.allocUnsafeSlow(2 * size);
  for (let read = 0, count = 1; count > 0; read += count)
    count = readSync(fd, memory, read, size - read, read);
  closeSync(fd);
  const source = memory.toString('latin1', 0, size);
  const cache = readCache?.(memory);
  // V8 refuses the code of another version or other flags by itself, but not that of another source.
  const isFresh =
    cache && new DataView(cache.buffer, cache.byteOffset).getFloat64(0, true) === stamp;
  const cachedData = isFresh ? cache.subarray(STAMP_BYTES) : undefined;
  return { script: new Script(source, { filename, cachedData }), stamp };
}

/**
 * Runs the bundled runtime, once for each thread. It is a script and not a module, because Node takes
 * compiled code only for a script.
 */
export function loadRuntime(bundle: URL, readCache?: CacheSource): typeof Runtime {
  const [globals, key] = slotFor(bundle.href);
  if (globals[key]) {
    // A preloaded module has been first, and the cache must not be left unread.
    readCache?.(Buffer.alloc(0));
  } else {
    const { script, stamp } = compile(fileURLToPath(bundle), readCache);
    const meta = {
      url: bundle.href,
      resolve: (specifier: string) => import.meta.resolve(specifier),
    };
    const exports: unknown = script.runInThisContext()(
      meta,
      (specifier: string) => import(specifier),
    );
    globals[key] = { script, stamp, exports };
  }
  return globals[key].exports as typeof Runtime;
}
