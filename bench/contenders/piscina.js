import { Piscina } from 'piscina';
import { farPath } from './launch.js';

export function open({ atomics, tasks, threads }) {
  const pool = new Piscina({
    filename: farPath('pool-task'),
    minThreads: threads,
    maxThreads: threads,
    concurrentTasksPerWorker: tasks,
    atomics,
    recordTiming: false,
  });
  return { pid: process.pid, echo: (value) => pool.run(value), close: () => pool.destroy() };
}
