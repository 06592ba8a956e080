import { isDeepStrictEqual } from 'node:util';
import type { Bus } from '../bus/api/bus.ts';
import type { Endpoint } from '../bus/endpoint.ts';
import { defaultProtocol } from '../bus/protocols.ts';
import { leaseEndpoint } from '../bus/shared-endpoint.ts';
import { BusContext, contextsOfBuses } from '../bus/bus-context.ts';
import { type BusChoice, spawnBus } from '../bus/api/spawn-bus.ts';
import { type Lease, Leases } from '../platform/leases.ts';
import { badOption } from '../platform/options.ts';
import type { Parent } from '../service/starter-types.ts';
import type { BusSelection } from '../service/settings.ts';

/** Where a starter stands on a bus. */
export interface BusAccess {
  readonly endpoint: Endpoint;
  readonly parent?: Parent;
  /** Set if the user holds the bus, whose shutdown must then stop the service. */
  readonly givenBus?: BusContext;
  /** With `keepBus`, a bus that was made for the service stays until the program ends. */
  release(keepBus?: boolean): Promise<void>;
}

const choicesByContext = new WeakMap<BusContext, BusChoice>();
const contextOf = (bus: Bus): BusContext => contextsOfBuses.get(bus)!;

// At a route that the user named, others may be about to join, so the store stays.
const implicitBuses = new Leases<BusChoice, Bus>((bus) =>
  bus.shutdown({ destroy: choicesByContext.get(contextOf(bus))!.route === undefined }),
);

/** The bus that this program's services share when they are given none: one for each kind and place. */
function leaseBus(wanted: BusChoice): Promise<Lease<Bus>> {
  const choice = implicitBuses.keys().find((key) => isDeepStrictEqual(key, wanted)) ?? wanted;
  return implicitBuses.acquire(choice, async () => {
    const bus = await spawnBus(choice);
    choicesByContext.set(contextOf(bus), choice);
    return bus;
  });
}

export async function accessBus(
  { bus, ...choice }: BusSelection,
  parent?: Parent,
): Promise<BusAccess> {
  if (parent) return { endpoint: parent.endpoint, parent, release: async () => {} };
  const { route, options, ...kind } = choice;
  if (bus !== undefined && Object.keys(kind).length > 0) {
    throw badOption(
      `The option '${Object.keys(kind)[0]}' cannot go with 'bus', which has settled it already.`,
    );
  }
  const given = bus === undefined ? undefined : await BusContext.open(bus, { route, options });
  // The info of a handle leads to such a bus too, and that service must then keep it open.
  const implicit = given
    ? choicesByContext.get(given)
    : { ...choice, protocol: choice.protocol ?? defaultProtocol() };
  const busLease = implicit && (await leaseBus(implicit));
  try {
    const lease = await leaseEndpoint(given ?? contextOf(busLease!.value));
    const release = (keepBus = false): Promise<void> =>
      lease.release().finally(() => keepBus || busLease?.release());
    return { endpoint: lease.value, givenBus: busLease ? undefined : given, release };
  } catch (error) {
    await busLease?.release();
    throw error;
  }
}
