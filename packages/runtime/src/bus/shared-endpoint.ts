import { uniqueId } from '../platform/identity.ts';
import { type Lease, Leases } from '../platform/leases.ts';
import { Endpoint } from './endpoint.ts';
import type { Site } from './site.ts';

const endpoints = new Leases<Site, Endpoint>((endpoint) => endpoint.close());

/** The one endpoint on a bus that this thread's handles share, so that each costs no connection. */
export function leaseEndpoint(site: Site): Promise<Lease<Endpoint>> {
  return endpoints.acquire(site, async () => {
    const instance = uniqueId();
    const endpoint = await new Endpoint(site, {
      name: `caller${instance}`,
      instance,
      hidden: true,
    }).join();
    endpoint.onEnd.add(({ code }) => code === 'ERR_IPCM_CLOSED' || endpoints.retire(site));
    endpoint.listen(endpoint.own);
    return endpoint;
  });
}

export async function withEndpoint<T>(
  site: Site,
  work: (endpoint: Endpoint) => Promise<T>,
): Promise<T> {
  const lease = await leaseEndpoint(site);
  try {
    return await work(lease.value);
  } finally {
    await lease.release();
  }
}
