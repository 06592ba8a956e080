import type { Place, Protocol } from '../contract.ts';
import { failureOf } from './failures.ts';
import { busExists, FORMAT } from './format.ts';
import { StoreLink } from './link.ts';
import { Session } from './session.ts';
import type { Driver, Store } from './store.ts';

// Creating or dropping tables may have to wait for other people's locks.
const SCHEMA_TIMEOUT_MS = 60_000;

/** A protocol's `spawn`, `unspawn` and `connect`, given the way to its server. */
export function storeOperations(
  driverFor: (place: Place) => Driver,
): Pick<Protocol, 'spawn' | 'unspawn' | 'connect'> {
  return {
    async spawn(place) {
      const driver = driverFor(place);
      return withStore(driver, 'Opening the bus', async (store) => {
        if (!(await busExists(driver, store, place.bus))) await store.create(FORMAT);
        return store.capabilities();
      });
    },

    async unspawn(place) {
      const driver = driverFor(place);
      await withStore(driver, 'Removing the bus', async (store) => {
        // Even without a format, parts of the bus may be left from a removal that was cut short.
        await busExists(driver, store, place.bus);
        await store.destroy();
      });
    },

    async connect(place, claim, inbox) {
      return new StoreLink(driverFor(place), place.bus, claim, inbox).open();
    },
  };
}

async function withStore<T>(
  driver: Driver,
  what: string,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  const session = new Session(driver);
  try {
    return await session.within(SCHEMA_TIMEOUT_MS, work(await session.open()));
  } catch (error) {
    throw failureOf(driver, what, error);
  } finally {
    session.end();
  }
}
