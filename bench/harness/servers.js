import { startServer } from '../../test/servers/server.js';

export { whyMissing } from '../../test/servers/server.js';

/** One throwaway server of each kind, started on first use. */
export class Servers {
  #running = new Map();

  async urlOf(kind) {
    if (!this.#running.has(kind)) this.#running.set(kind, await startServer(kind));
    return this.#running.get(kind).url;
  }

  async remove() {
    for (const server of this.#running.values()) await server.remove();
  }
}
