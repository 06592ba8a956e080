import workerpool from 'workerpool';
import { farPath } from './launch.js';

// A worker of this pool takes one task at a time, and no setting changes that.
export async function open({ workerType }) {
  const pool = workerpool.pool(farPath('workerpool'), { workerType, minWorkers: 1, maxWorkers: 1 });
  return {
    pid: await pool.exec('pid'),
    echo: (value) => pool.exec('echo', [value]),
    close: async () => void (await pool.terminate()),
  };
}
