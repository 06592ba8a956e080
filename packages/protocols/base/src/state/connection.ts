import type { StateConnection } from './contract.ts';
import type { StateDriver } from './driver.ts';
import { ReconnectingSession } from './reconnecting-session.ts';
import { compareText } from './order.ts';

/**
 * The `open` of a state store. It adds what is the same for every driver: the check of the layout's
 * version, timeouts, connecting anew, and errors that hold no password.
 */
export async function connectState(driver: StateDriver): Promise<StateConnection> {
  const main = new ReconnectingSession(driver);
  const commits = driver.commitsApart ? new ReconnectingSession(driver) : main;
  await main.run(async () => {});
  return {
    createLease: (lease) => main.run((store) => store.createLease(lease)),
    acquire: (lease, shards) => main.run((store) => store.acquire(lease, shards)),
    revoke: (lease) => main.run((store) => store.revoke(lease)),
    commit: (commit) => commits.run((store) => store.commit(commit)),
    load: (keys) => main.run(async (store) => (keys.length > 0 ? store.load(keys) : [])),
    find: (ids) => main.run(async (store) => (ids.length > 0 ? store.find(ids) : [])),
    list: (query) => main.run((store) => store.list(query)),
    async keys(prefix, after, limit) {
      const first = compareText(prefix, after) > 0 ? prefix : after;
      const keys = await main.run((store) => store.keysFrom(first, limit + 1));
      return keys.filter((key) => key !== after && key.startsWith(prefix)).slice(0, limit);
    },
    async close() {
      main.close();
      commits.close();
    },
  };
}
