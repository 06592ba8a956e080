import { Service } from '@ipcm/runtime';

/** Runs inline, and lends its pool to the caller, so that only the pool is measured. */
export class PoolOwner extends Service {
  static module = import.meta.url;
  static pool;

  on_start() {
    PoolOwner.pool = this.ctx.pool(new URL('pool-task.js', import.meta.url));
  }
}
