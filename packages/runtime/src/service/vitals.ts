import type { Vitals } from '../bus/control/inspection.ts';
import { afterPoll, real } from '../platform/clock.ts';
import { isMainThread } from '../platform/thread.ts';
import type { Reception } from './reception.ts';
import type { Placement } from './settings.ts';

/** Only a process has a resident size of its own. */
export function memoryOf(runIn: Placement): number {
  if (runIn === 'process' && isMainThread()) return process.memoryUsage.rss();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

export async function vitalsOf(reception: Reception, state: Vitals['state']): Promise<Vitals> {
  const { endpoint, mailbox, cycles, dispatcher, replies } = reception;
  const { runIn, startedAt } = endpoint.peer.service!;
  const asked = real.now();
  await new Promise<void>(afterPoll);
  const now = real.now();
  const running = [...mailbox.running];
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
      waitingFor: [...new Set(cycles.callsOf(turn).map((call) => call.label))],
    })),
    cycle: running.find((turn) => turn.cycle)?.cycle,
  };
}
