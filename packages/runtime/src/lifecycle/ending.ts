import type { KnownPeer } from '../bus/names/peer-record.ts';
import type { StopsWith } from '../bus/wire/entries.ts';
import { clock } from '../platform/clock.ts';
import type { ExitReason } from '../platform/exit.ts';

/** What follows an instance: nothing, one that is started afterwards, or one that stands by already. */
export type Successor = 'none' | 'restart' | 'reload';

/** An instance that stands by in a reload. */
export interface Standby extends KnownPeer {
  /** Set if no instance had its name, or was about to. */
  readonly isNew?: true;
}

/** Why something ends, by when, and what follows it. Every end is one of these, passed down the tree. */
export interface Ending {
  readonly reason: ExitReason;
  readonly error?: unknown;
  /** Set when the service cannot be trusted to finish its work. */
  readonly abrupt?: boolean;
  /** On this thread's `clock`. An instance never takes longer than its own limits allow. */
  readonly deadline: number;
  readonly successor: Successor;
  /** In a reload: the instances that stand by for the service and for those below it. */
  readonly standbys?: readonly KnownPeer[];
  /** The replicas of its name that stop with it, to which no key should move. */
  readonly stopsWith?: StopsWith;
  /** The names that are not restarted until this ending is over, so nothing may wait for them. */
  readonly down?: readonly string[];
}

/** Something that can be ended. Told again, it merges the endings. Resolves once it is gone. */
export interface Endable {
  end(ending: Ending): Promise<unknown>;
}

/** How long one instance may take to end. Each may be `Infinity`. */
export interface EndLimits {
  readonly shutdownTimeout: number;
  /** A call may take as long as its timeout, and must not fail because of a reload. */
  readonly reloadTimeout: number;
}

export const stopped = (more?: Partial<Ending>): Ending => ({
  reason: 'stopped',
  deadline: Infinity,
  successor: 'none',
  ...more,
});

export const killed = (): Ending =>
  stopped({ reason: 'killed', abrupt: true, deadline: clock.now() });

export function within(ending: Ending, limits: EndLimits): Ending {
  const limit = ending.successor === 'reload' ? limits.reloadTimeout : limits.shutdownTimeout;
  return { ...ending, deadline: Math.min(ending.deadline, clock.now() + limit) };
}

const FINALITY: Successor[] = ['reload', 'restart', 'none'];

/** The shorter deadline wins, and so does the harsher reason. Only an order takes a successor away. */
export function merge(earlier: Ending, later: Ending): Ending {
  const isHarsher = later.reason === 'killed' || (later.abrupt && !earlier.abrupt);
  const isOrder = later.reason === 'stopped' || later.reason === 'killed';
  const isMoreFinal = FINALITY.indexOf(later.successor) > FINALITY.indexOf(earlier.successor);
  return {
    ...(isHarsher ? later : earlier),
    deadline: Math.min(earlier.deadline, later.deadline),
    successor: (isOrder && isMoreFinal ? later : earlier).successor,
    standbys: later.standbys ?? earlier.standbys,
    stopsWith: earlier.stopsWith ?? later.stopsWith,
    down: [...new Set([...(earlier.down ?? []), ...(later.down ?? [])])],
  };
}

/** An ending between two threads, whose clocks differ. Its error travels beside it. */
export type SentEnding = Omit<Ending, 'deadline' | 'error'> & { readonly timeLeft?: number };

export function toSend({ deadline, error: _error, ...ending }: Ending): SentEnding {
  return deadline === Infinity ? ending : { ...ending, timeLeft: deadline - clock.now() };
}

export function received({ timeLeft = Infinity, ...ending }: SentEnding): Ending {
  return { ...ending, deadline: clock.now() + timeLeft };
}
