import { hasCode } from '@ipcm/protocol-base';
import { nameIsTaken } from '../bus/connection.ts';
import { Endpoint } from '../bus/endpoint.ts';
import type { ServiceFacts } from '../bus/names/peer-record.ts';
import type { BusContext } from '../bus/bus-context.ts';

/** A service's place on the bus. */
export interface JoinPlan {
  readonly name: string;
  readonly instance: string;
  /** In an open group, only the slot to try first. */
  readonly slot: number;
  readonly kept: boolean;
  /** Start beside the instance that holds the name, and claim it later. */
  readonly standBy: boolean;
  readonly facts: ServiceFacts;
}

export function endpointFor(
  bus: BusContext,
  { name, instance, slot, kept, standBy, facts }: JoinPlan,
): Endpoint {
  const privately = kept || standBy || facts.group === 'open';
  return new Endpoint(
    bus,
    { name, instance, slot, kept: kept || undefined, service: facts },
    privately,
  );
}

export async function joinBus(endpoint: Endpoint, plan: JoinPlan): Promise<void> {
  await endpoint.join();
  if (!endpoint.named && !plan.standBy) await claimName(endpoint, plan);
}

export async function claimName(
  endpoint: Endpoint,
  { name, slot, facts }: JoinPlan,
  succeeds = false,
): Promise<void> {
  if (facts.group !== 'open') return endpoint.claim(slot, succeeds);
  // The slot of a member that is restarting or reloading keeps its keys and its mail for that one.
  const tried = new Set<number>();
  for (const [reserved, owner] of await endpoint.reservations.of(name))
    if (reserved !== slot || owner.instance !== facts.owner.instance) tried.add(reserved);
  for (let next = slot; ;) {
    try {
      if (!tried.has(next)) return await endpoint.claim(next, succeeds);
    } catch (error) {
      if (!hasCode(error, 'ERR_IPCM_NAME_TAKEN') || endpoint.refusal) throw error;
    }
    const holders = (await endpoint.roster.find(name)).filter((peer) => peer.active);
    if (holders.some((peer) => peer.service?.group !== 'open'))
      throw nameIsTaken(name, ' Its holder was not started with group: true.');
    tried.add(next);
    // The lowest free slot, so that mail which was kept for a dead member finds a reader.
    next = 0;
    while (tried.has(next) || holders.some((peer) => peer.slot === next)) next++;
  }
}
