import { mkdtempSync, rmSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Miniflare } from 'miniflare';

const script = `
import { DurableObject } from 'cloudflare:workers';

export class Counter extends DurableObject {
  async add(n) {
    this.count = (this.count ??= (await this.ctx.storage.get('count')) ?? 0) + n;
    const { count } = this;
    this.ctx.storage.put('count', count);
    return count;
  }
}

export default {
  async fetch({ url }, { COUNTERS }) {
    const [, key, n] = new URL(url).pathname.split('/');
    return new Response(await COUNTERS.get(COUNTERS.idFromName(key)).add(Number(n)));
  },
};`;

/** Counters in workerd, on SQLite files, called over HTTP on loopback. A reply waits for its write. */
export async function open() {
  const folder = mkdtempSync(join(tmpdir(), 'ipcm-bench-'));
  const miniflare = new Miniflare({
    script,
    modules: true,
    compatibilityDate: '2025-01-01',
    durableObjects: { COUNTERS: { className: 'Counter', useSQLite: true } },
    durableObjectsPersist: folder,
    host: '127.0.0.1',
    unsafeDirectSockets: [{ host: '127.0.0.1' }],
    cf: false,
  });
  // Past the worker that miniflare puts in front for development.
  const { hostname, port } = await miniflare.unsafeGetDirectURL();
  // workerd closes a connection that is idle, as between two rounds, and a request could cross that.
  const agent = new Agent({ keepAlive: true, timeout: 2000 });
  const counter = (key) => ({
    add: (n) =>
      new Promise((resolve, reject) =>
        get({ hostname, port, agent, path: `/${key}/${n}` }, resolve).on('error', reject),
      ).then(async (response) => Number(await text(response))),
  });
  return {
    pid: process.pid,
    counter,
    newCounter: counter,
    async close() {
      agent.destroy();
      await miniflare.dispose();
      rmSync(folder, { recursive: true });
    },
  };
}
