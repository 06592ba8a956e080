import { availableParallelism } from 'node:os';
import { Service } from '@ipcm/runtime';

/** Hashes files on every core. */
export class Hasher extends Service {
  static module = import.meta.url;
  // The caller gets the real error, so that it can say why a file was skipped.
  static options = { concurrency: 64, exposeErrorDetails: true };

  #pool = this.ctx.pool<typeof import('./tasks.ts')>(new URL('./tasks.ts', import.meta.url), {
    maxThreads: availableParallelism(),
  });

  hash(path: Buffer): Promise<string> {
    return this.#pool.call.sha256(path);
  }
}
