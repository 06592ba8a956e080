import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { start } from '@ipcm/runtime';

const location = {
  module: new URL('far/ipcm-counter.js', import.meta.url).href,
  export: 'Counter',
};

/** Counters in a process of their own. Without a server's `url`, their store is a SQLite file. */
export async function open({ url, options }) {
  const folder = mkdtempSync(join(tmpdir(), 'ipcm-bench-'));
  const settings = {
    name: `bench${process.pid}`,
    store: url ?? join(folder, 'state.db'),
    ...options,
  };
  let handle = await start(location, settings);
  const views = new Map();
  const counter = (key) => views.get(key) ?? views.set(key, handle.get(key).call).get(key);
  return {
    get pid() {
      return handle.servicePid;
    },
    counter,
    newCounter: (key) => handle.get(key).call,
    stop: () => handle.stop(),
    async start() {
      views.clear();
      handle = await start(location, settings);
    },
    async close() {
      await handle.stop();
      rmSync(folder, { recursive: true });
    },
  };
}
