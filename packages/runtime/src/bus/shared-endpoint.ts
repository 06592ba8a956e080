import { uniqueId } from '../platform/identity.ts';
import { type Lease, Leases } from '../platform/leases.ts';
import { Endpoint } from './endpoint.ts';
import { callerNameOf } from './names/addresses.ts';
import type { BusContext } from './bus-context.ts';

const endpoints = new Leases<BusContext, Endpoint>((endpoint) => endpoint.close());

/** The one endpoint on a bus that this thread's handles share, so that each costs no connection. */
export function leaseEndpoint(bus: BusContext): Promise<Lease<Endpoint>> {
  return endpoints.acquire(bus, async () => {
    const instance = uniqueId();
    const endpoint = await new Endpoint(bus, {
      name: callerNameOf(instance),
      instance,
      hidden: true,
    }).join();
    endpoint.onEnd.add(({ code }) => code === 'ERR_IPCM_CLOSED' || endpoints.retire(bus));
    endpoint.receiver.listen(endpoint.direct);
    return endpoint;
  });
}

export async function withEndpoint<T>(
  bus: BusContext,
  work: (endpoint: Endpoint) => Promise<T>,
): Promise<T> {
  const lease = await leaseEndpoint(bus);
  try {
    return await work(lease.value);
  } finally {
    await lease.release();
  }
}
