import { coalesced } from '../../platform/deferred.ts';
import type { Endpoint } from '../endpoint.ts';

/** The names that have connected to the bus, and those that no longer are connected. */
export interface PeerDelta {
  readonly joined: string[];
  readonly left: string[];
}

async function activeNames(endpoint: Endpoint): Promise<Set<string>> {
  const peers = await endpoint.roster.find();
  return new Set(
    peers
      .filter((peer) => peer.active && !peer.hidden && peer.name !== endpoint.name)
      .map((peer) => peer.name),
  );
}

/** Reports each change from the state at `begun`. */
export function watchPeers(
  endpoint: Endpoint,
  report: (delta: PeerDelta) => void,
): { begun: Promise<void>; stop(): void } {
  let known: Set<string> | undefined;
  let stopped = false;
  const compare = coalesced(async () => {
    // The roster warns of a bus that cannot be listed, and the next change brings another look.
    const now = await activeNames(endpoint).catch(() => known);
    const before = known ?? now;
    known = now;
    if (!now || !before) return;
    const delta = {
      joined: [...now].filter((name) => !before.has(name)).sort(),
      left: [...before].filter((name) => !now.has(name)).sort(),
    };
    if (delta.left.length > 0) await endpoint.direct.catchUp().catch(() => {});
    if (!stopped && delta.joined.length + delta.left.length > 0) report(delta);
  });
  const unsubscribe = endpoint.roster.onChange(() => void compare());
  return {
    begun: compare(),
    stop() {
      stopped = true;
      unsubscribe();
    },
  };
}
