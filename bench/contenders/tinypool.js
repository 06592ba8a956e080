import { Tinypool } from 'tinypool';
import { farPath } from './launch.js';

export function open({ useAtomics }) {
  const pool = new Tinypool({
    filename: farPath('pool-task'),
    minThreads: 1,
    maxThreads: 1,
    concurrentTasksPerWorker: 256,
    useAtomics,
  });
  return { pid: process.pid, echo: (value) => pool.run(value), close: () => pool.destroy() };
}
