import type { Script } from 'node:vm';

/** The bundled runtime, as one thread has loaded it. See `boot/load.ts`. */
export interface Loaded {
  readonly exports: unknown;
  readonly script: Script;
  /** When the file was last changed. */
  readonly stamp: number;
}

export const STAMP_BYTES = 8;

export const slotFor = (bundle: string): [Record<symbol, Loaded | undefined>, symbol] => [
  globalThis as never,
  Symbol.for(`ipcm.bundle ${bundle}`),
];

let cache: Buffer | undefined;

/**
 * The runtime as V8 has compiled it here, after its stamp. A child that is given this need not parse
 * the runtime, which is a third of what ipcm adds to its start. It never touches the disk.
 */
export function codeCache(): Buffer {
  if (cache) return cache;
  const [globals, key] = slotFor(import.meta.url);
  const loaded = globals[key];
  const stamp = Buffer.alloc(STAMP_BYTES);
  stamp.writeDoubleLE(loaded?.stamp ?? 0);
  return (cache = loaded ? Buffer.concat([stamp, loaded.script.createCachedData()]) : stamp);
}
