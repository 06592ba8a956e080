import { Piscina } from 'piscina';
import { farPath } from './launch.js';

export function open({ options }) {
  const pool = new Piscina({ filename: farPath('pool-task'), ...options });
  return { pid: process.pid, echo: (value) => pool.run(value), close: () => pool.destroy() };
}
