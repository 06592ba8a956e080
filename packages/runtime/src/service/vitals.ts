import type { Vitals } from '../bus/control/inspection.ts';
import { afterPoll, real } from '../platform/clock.ts';
import { isMainThread } from '../platform/thread.ts';
import type { Turn } from './mailbox.ts';
import { requestOf } from './producer.ts';
import type { Placement } from './settings.ts';
import type { ServiceWork } from './work.ts';

/** Only a process has a resident size of its own. */
export function memoryOf(runIn: Placement): number {
  if (runIn === 'process' && isMainThread()) return process.memoryUsage.rss();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

export interface EntityVitals {
  vitals(): Vitals['entities'];
  /** The turns that run outside the mailbox. */
  running(): Turn[];
}

export async function vitalsOf(
  work: ServiceWork,
  state: Vitals['state'],
  entities: EntityVitals | undefined,
): Promise<Vitals> {
  const { waits, dispatcher } = work;
  const { endpoint, mailbox, replies } = work.context;
  const { runIn, startedAt } = endpoint.peer.service!;
  const asked = real.now();
  await new Promise<void>(afterPoll);
  const now = real.now();
  const running = [...mailbox.running, ...(entities?.running() ?? [])];
  const deferred = new Map<string, { name: string; isStream: boolean; count: number }>();
  for (const { name, phase, isDeferred } of replies.owed.values()) {
    const count = (deferred.get(name)?.count ?? 0) + 1;
    if (isDeferred) deferred.set(name, { name, isStream: phase === 'streaming', count });
  }
  return {
    state,
    uptime: Date.now() - startedAt,
    mailbox: mailbox.size,
    calls: dispatcher.calls,
    errors: replies.errors,
    memory: memoryOf(runIn),
    loopDelay: (now - asked) / 2,
    running: running.map((turn) => ({
      name: turn.name,
      elapsed: now - turn.startedAt,
      waitingFor: [...new Set(waits.callsOf(turn).map((call) => call.label))],
      isStream: requestOf(turn)?.phase === 'streaming' || undefined,
    })),
    deferred: [...deferred.values()],
    cycle: running.find((turn) => turn.cycle)?.cycle,
    entities: entities?.vitals(),
  };
}
