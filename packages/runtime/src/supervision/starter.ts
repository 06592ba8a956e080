import type { Starter } from '../service/starter-types.ts';
import { startPool } from '../workers/pool.ts';
import { spawnProgram } from '../workers/program.ts';
import { startService } from './start.ts';
import { startTree } from './supervise.ts';
import { startWorker } from './worker.ts';

/** What every service is handed, to start things with. */
export const starter: Starter = {
  start: (parent, service, options) => startService(starter, parent, service, options),
  supervise: (parent, options) => startTree(starter, parent, options),
  worker: startWorker,
  pool: startPool,
  spawn: spawnProgram,
};
