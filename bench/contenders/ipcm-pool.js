import { start } from '@ipcm/runtime';
import { PoolOwner } from './far/ipcm-pool-owner.js';

export async function open() {
  const owner = await start(PoolOwner, { runIn: 'inline' });
  const { call } = PoolOwner.pool;
  return { pid: process.pid, echo: (value) => call.default(value), close: () => owner.stop() };
}
