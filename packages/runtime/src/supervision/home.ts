import { isDeepStrictEqual } from 'node:util';
import type { Bus } from '../bus/bus.ts';
import type { Endpoint } from '../bus/endpoint.ts';
import { defaultProtocol } from '../bus/protocols.ts';
import { leaseEndpoint } from '../bus/shared-endpoint.ts';
import { Site, sitesOfBuses } from '../bus/site.ts';
import { type BusChoice, spawnBus } from '../bus/spawn-bus.ts';
import { type Lease, Leases } from '../platform/leases.ts';
import { badOption } from '../platform/options.ts';
import type { Parent } from '../service/offspring.ts';
import type { BusSelection } from '../service/settings.ts';

/** Where a starter stands on a bus. */
export interface Home {
  readonly endpoint: Endpoint;
  readonly parent?: Parent;
  /** Set if the user holds the bus, whose shutdown must then stop the service. */
  readonly givenSite?: Site;
  /** With `keepBus`, a bus that was made for the service stays until the program ends. */
  release(keepBus?: boolean): Promise<void>;
}

const choicesBySite = new WeakMap<Site, BusChoice>();
const siteOf = (bus: Bus): Site => sitesOfBuses.get(bus)!;

// At a route that the user named, others may be about to join, so the store stays.
const implicitBuses = new Leases<BusChoice, Bus>((bus) =>
  bus.shutdown({ destroy: choicesBySite.get(siteOf(bus))!.route === undefined }),
);

/** The bus that this program's services share when they are given none: one for each kind and place. */
function leaseBus(wanted: BusChoice): Promise<Lease<Bus>> {
  const choice = implicitBuses.keys().find((key) => isDeepStrictEqual(key, wanted)) ?? wanted;
  return implicitBuses.acquire(choice, async () => {
    const bus = await spawnBus(choice);
    choicesBySite.set(siteOf(bus), choice);
    return bus;
  });
}

export async function homeOf({ bus, ...choice }: BusSelection, parent?: Parent): Promise<Home> {
  if (parent) return { endpoint: parent.endpoint, parent, release: async () => {} };
  const { route, options, ...kind } = choice;
  if (bus !== undefined && Object.keys(kind).length > 0) {
    throw badOption(
      `The option '${Object.keys(kind)[0]}' cannot go with 'bus', which has settled it already.`,
    );
  }
  const given = bus === undefined ? undefined : await Site.open(bus, { route, options });
  // The info of a handle leads to such a bus too, and that service must then keep it open.
  const implicit = given
    ? choicesBySite.get(given)
    : { ...choice, protocol: choice.protocol ?? defaultProtocol() };
  const busLease = implicit && (await leaseBus(implicit));
  try {
    const lease = await leaseEndpoint(given ?? siteOf(busLease!.value));
    const release = (keepBus = false): Promise<void> =>
      lease.release().finally(() => keepBus || busLease?.release());
    return { endpoint: lease.value, givenSite: busLease ? undefined : given, release };
  } catch (error) {
    await busLease?.release();
    throw error;
  }
}
