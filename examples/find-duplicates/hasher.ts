import { availableParallelism } from 'node:os';
import { Service } from '@ipcm/runtime';
import type { Hashed } from './tasks.ts';
import type { File, Unreadable } from './walk.ts';

/** Hashes files on every core. */
export class Hasher extends Service {
  static module = import.meta.url;
  // Its handler only waits for the pool, so several may run at once.
  static options = { concurrency: 2 * availableParallelism() };

  #pool = this.ctx.pool<typeof import('./tasks.ts')>(new URL('./tasks.ts', import.meta.url), {
    maxThreads: availableParallelism(),
  });

  hash(files: File[]): Promise<(Hashed | Unreadable)[]> {
    return this.#pool.call.hashFiles(files);
  }
}
