import { startServer } from '../../test/servers/server.js';

export { whyMissing } from '../../test/servers/server.js';

/** One throwaway server of each kind, started on first use. */
export class Servers {
  #running = new Map();

  async urlOf(kind, args = []) {
    const key = [kind, ...args].join(' ');
    if (!this.#running.has(key)) this.#running.set(key, await startServer(kind, { args }));
    return this.#running.get(key).url;
  }

  async remove() {
    for (const server of this.#running.values()) await server.remove();
  }
}
