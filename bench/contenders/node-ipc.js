import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
// Keep this at exactly 9.2.1. Later releases have shipped harmful code (CVE-2022-23812).
import ipc from 'node-ipc';
import { launch } from './launch.js';
import { pendingCalls } from './pending.js';

async function serve() {
  const path = join(tmpdir(), `ipcm-bench-${process.pid}.sock`);
  const { port, pid, close } = launch('node-ipc', { args: [path] });
  await once(port, 'message');
  return { path, pid, close: () => close().then(() => rmSync(path, { force: true })) };
}

export async function open({ address }) {
  const { path, pid, close } = address ?? (await serve());
  ipc.config.silent = true;
  ipc.connectTo('echo', path);
  const client = ipc.of.echo;
  await new Promise((resolve) => client.on('connect', resolve));
  const { call, settle } = pendingCalls((message) => client.emit('echo', message));
  client.on('echo', settle);
  return {
    pid,
    address: { path, pid },
    echo: call,
    async close() {
      ipc.disconnect('echo');
      await close?.();
    },
  };
}
