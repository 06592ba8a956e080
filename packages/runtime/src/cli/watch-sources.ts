import { type FSWatcher, readdirSync, watch } from 'node:fs';
import { basename, join } from 'node:path';
import { hasCode } from '@ipcm/protocol-base';
import { printFailure } from './output.ts';

const SOURCE = /\.[cm]?[jt]sx?$/;
const IGNORED = /^(\.|node_modules$)/;
// An editor or a compiler writes in bursts.
const QUIET_MS = 100;

/** Calls `onChange`, never twice at once, after source files under a folder have changed. */
export function watchSources(root: string, onChange: () => Promise<void>): void {
  const watchers = new Map<string, FSWatcher>();
  let timer: NodeJS.Timeout | undefined;
  let latest = Promise.resolve();

  function changed(): void {
    clearTimeout(timer);
    timer = setTimeout(
      () => (latest = latest.then(onChange).catch(printFailure)),
      QUIET_MS,
    ).unref();
  }

  // A folder at a time, because a recursive watch on Linux would take in all of node_modules.
  function add(folder: string): void {
    if (folder !== root && IGNORED.test(basename(folder))) return;
    watchers.get(folder)?.close();
    watchers.delete(folder);
    try {
      const entries = readdirSync(folder, { withFileTypes: true });
      const watcher = watch(folder, { persistent: false }, (event, name) => {
        if (!name || SOURCE.test(name)) changed();
        else if (event === 'rename') add(join(folder, name));
      });
      watchers.set(folder, watcher.on('error', printFailure));
      for (const entry of entries) if (entry.isDirectory()) add(join(folder, entry.name));
    } catch (error) {
      if (!hasCode(error, 'ENOENT', 'ENOTDIR', 'EACCES')) printFailure(error);
    }
  }

  add(root);
}
