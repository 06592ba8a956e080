import { hostId } from '../../platform/identity.ts';
import { Commands } from './commands.ts';
import type { Endpoint } from '../endpoint.ts';
import type { KnownPeer } from '../names/peer-record.ts';

const PATIENCE_MS = 1000;

/** A handler or hook that is running. */
export interface RunningHandler {
  readonly name: string;
  /** For how many milliseconds it has run. */
  readonly elapsed: number;
  /** Its open calls, as `service.method`. */
  readonly waitingFor: string[];
  /** Set if it is a step of a stream. */
  readonly isStream?: boolean;
}

/** What only a service itself can tell. */
export interface Vitals {
  readonly state: 'starting' | 'running' | 'draining';
  readonly uptime: number;
  /** The count of messages that wait. */
  readonly mailbox: number;
  /** The counts of the requests and casts that it has begun, and of those that have failed. */
  readonly calls: number;
  readonly errors: number;
  /** In bytes: the resident size of a process, or else the heap of the thread. */
  readonly memory: number;
  /** How many milliseconds a turn of its event loop took just now. */
  readonly loopDelay: number;
  /** What holds the mailbox. */
  readonly running: RunningHandler[];
  /** By method, the count of the streams and replies that wait outside the mailbox, after `defer`. */
  readonly deferred: {
    readonly name: string;
    readonly isStream: boolean;
    readonly count: number;
  }[];
  /** For the host of an entity. A key's `heat` counts its messages, and halves every five seconds. */
  readonly entities?: {
    readonly activeKeys: number;
    readonly commits: number;
    readonly hottest: { readonly key: string; readonly heat: number }[];
  };
  /** The cycle of waits that it is part of, if any. */
  readonly cycle?: string;
}

/** What one instance of a service is doing. One that does not answer is `stuck`, and has no vitals. */
export interface Inspection extends Partial<Omit<Vitals, 'state'>> {
  readonly name: string;
  readonly className: string;
  /** Which replica this is, if the name has several. */
  readonly replica: number | undefined;
  /** The name of the service that started it. */
  readonly parent: string | undefined;
  readonly runIn: 'process' | 'thread' | 'inline';
  readonly pid: number;
  readonly restarts: number;
  readonly state: Vitals['state'] | 'stuck';
}

/** What is on a bus. */
export interface BusInspection {
  readonly services: Inspection[];
  readonly clients: { readonly name: string; readonly pid: number; readonly suspended: boolean }[];
}

export async function inspectPeers(endpoint: Endpoint, peers: KnownPeer[]): Promise<Inspection[]> {
  const inspect = async (peer: KnownPeer): Promise<Inspection[]> => {
    const { name, pid, slot, service, host, instance } = peer;
    if (!service || !peer.active) return [];
    const { className, parent, runIn, restarts, group, startedAt } = service;
    const facts = { name, className, replica: group && slot, parent, runIn, pid, restarts };
    const answer = await Commands.of(endpoint).ask(peer, 'inspect', PATIENCE_MS);
    if (answer) return [{ ...facts, ...(answer.value as Vitals) }];
    const isThere = (await endpoint.roster.find(name)).some(
      (other) => other.active && other.instance === instance,
    );
    return isThere
      ? [
          {
            ...facts,
            state: 'stuck',
            uptime: host === hostId() ? Date.now() - startedAt : undefined,
          },
        ]
      : [];
  };
  return (await Promise.all(peers.map(inspect))).flat();
}

export async function inspectBus(endpoint: Endpoint): Promise<BusInspection> {
  const peers = (await endpoint.roster.find()).filter((peer) => !peer.hidden);
  peers.sort((a, b) => (a.name === b.name ? a.slot - b.slot : a.name < b.name ? -1 : 1));
  return {
    services: await inspectPeers(endpoint, peers),
    clients: peers
      .filter((peer) => !peer.service)
      .map(({ name, pid, active }) => ({ name, pid, suspended: !active })),
  };
}
