import { failure } from './event.ts';
import type { Hub } from './hub.ts';
import type { Session } from './session.ts';
import { setTimeout } from './real-timers.ts';

const LOOK_EVERY_MS = 10;
// Taken now, because a test may install a fake clock later.
const now = performance.now.bind(performance);

/** Waits until those who report to a hub have ended, and fails with the names of any who do not. */
export async function waitForChildren(session: Session, hub: Hub): Promise<void> {
  const running = (): string[] => {
    if (session.waitLimit === undefined) return [];
    if (hub.kind === 'parent') return session.children.own();
    return session.children.all(hub.kind === 'root' ? undefined : hub.id);
  };

  if (hub.kind === 'root' && running().length > 0) session.driver.waiting();
  const began = now();
  for (let names = running(); names.length > 0; names = running()) {
    if (now() - began > (session.waitLimit || Infinity)) {
      const stragglers = names.map(
        (name) => `Still running after ${session.waitLimit} ms: ${name}`,
      );
      session.send(hub, failure('Every child has ended', ...stragglers));
      if (hub.kind === 'root') session.children.kill();
      break;
    }
    await new Promise((resolve) => setTimeout(resolve, LOOK_EVERY_MS));
  }
  await session.driver.settle?.();
}
