import { hostId, signalIfThere } from '../../platform/identity.ts';
import { holding } from '../../platform/keep-alive.ts';
import type { Endpoint } from '../endpoint.ts';
import type { KnownPeer } from '../names/peer-record.ts';

async function activePeers(endpoint: Endpoint): Promise<KnownPeer[]> {
  return (await endpoint.roster.find()).filter(
    (peer) => peer.active && peer.instance !== endpoint.contact.instance,
  );
}

/** Asks every peer to end. */
export async function terminatePeers(
  endpoint: Endpoint,
  signal: NodeJS.Signals | undefined,
): Promise<void> {
  const peers = (await activePeers(endpoint)).filter((peer) => !peer.hidden || peer.keeper);
  // A process that only hosts a service is not the service's to signal, and nor is our own.
  const isSignalled = ({ host, pid, keeper, service }: KnownPeer): boolean =>
    signal !== undefined &&
    !keeper &&
    host === hostId() &&
    pid !== process.pid &&
    (service?.runIn ?? 'process') === 'process';
  for (const pid of new Set(peers.filter(isSignalled).map((peer) => peer.pid)))
    signalIfThere(pid, signal!);
  for (const peer of peers) {
    const stopsWith =
      peer.service?.group &&
      peers.flatMap(({ name, instance }) => (name === peer.name ? instance : []));
    const signalled = isSignalled(peer);
    endpoint.outboxes.notify(peer, { type: 'terminate', signal, signalled, stopsWith });
  }
  await endpoint.flushed();
}

/** Resolves once no named peer that `counts` is connected, or the endpoint has closed. */
export async function peersGone(
  endpoint: Endpoint,
  counts: (peer: KnownPeer) => unknown = () => true,
): Promise<void> {
  while (!endpoint.refusal) {
    const peer = (await activePeers(endpoint)).find((other) => !other.hidden && counts(other));
    if (!peer) return;
    await departureOf(endpoint, peer);
  }
}

export function departureOf(endpoint: Endpoint, peer: KnownPeer): Promise<void> {
  return holding(
    new Promise((resolve) => {
      const gone = (): void => {
        endpoint.onEnd.delete(gone);
        resolve();
      };
      if (endpoint.refusal) return resolve();
      endpoint.onEnd.add(gone);
      endpoint.roster.watch(peer, { gone });
    }),
  );
}
