import { context, todos } from '../context.ts';
import { HALTED } from '../drivers/driver.ts';
import type { HarnessEvent } from '../event.ts';
import { type Hub, LocalHub } from '../hub.ts';
import { loaded } from '../state.ts';
import { show, textOf } from '../text.ts';
import { waitForChildren } from '../waiting.ts';
import { HubEnded } from './nesting.ts';
import { follow, type Following } from './outcome.ts';

/** Says how many results there are, before the first or after the last. */
export function plan(count: number): void {
  if (!Number.isInteger(count) || count < 1) {
    throw new RangeError(`Cannot plan ${show(count)} results. Give 1 or more, or call skipAll().`);
  }
  send({ type: 'plan', count });
}

/** Skips the whole test, or the subtest that it is called in, and does not return. */
export function skipAll(reason: string): never {
  const hub = send({ type: 'plan', count: 0, skip: textOf(reason) });
  if (hub.kind === 'root' || hub.kind === 'parent') process.exit(0);
  throw new HubEnded(hub);
}

/** Waits for the children, then ends the test or subtest. In a child, it only waits. */
export async function doneTesting(): Promise<void> {
  const session = loaded();
  const hub = session.top;
  await waitForChildren(session, hub);
  if (!(hub instanceof LocalHub)) return;
  session.close(hub);
  hub.planImplied = true;
}

/** Gives up the whole run: ends every child, and exits with 255. */
export function bailOut(reason: string): never {
  send({ type: 'bail', reason: textOf(reason) });
  const interception = loaded().hubs.findLast((hub) => hub.kind === 'intercept');
  if (interception) throw new HubEnded(interception);
  process.exit(HALTED);
}

/** Excuses the failures in `body`, as known work to do. */
export function todo<T>(reason: string, body: () => T): Following<T, Awaited<T>>;
/** Excuses failures until the result is disposed of: `using _ = todo('not written yet')`. */
export function todo(reason: string): Disposable;
export function todo(reason: string, body?: () => unknown): unknown {
  const block = { hub: loaded().top, reason: textOf(reason) };
  todos.push(block);
  const end = (): void => {
    if (todos.includes(block)) todos.splice(todos.indexOf(block), 1);
  };
  if (!body) return { [Symbol.dispose]: end };
  return follow(body, (outcome) => {
    end();
    if (outcome.threw) throw outcome.error;
    return outcome.value;
  });
}

/** Reports `count` results as skipped. */
export function skip(reason: string, count = 1): void {
  if (!Number.isInteger(count) || count < 0) {
    throw new RangeError(`Cannot skip ${show(count)} results. Give a whole number.`);
  }
  using ctx = context();
  for (let skipped = 0; skipped < count; skipped++) {
    ctx.send({ type: 'assertion', pass: true, name: '', diagnostics: [], skip: textOf(reason) });
  }
}

/** Prints a comment to the root's stderr. */
export function diag(...parts: unknown[]): void {
  send({ type: 'diag', message: parts.map(textOf).join(' ') });
}

/** Prints a comment to the root's stdout. */
export function note(...parts: unknown[]): void {
  send({ type: 'note', message: parts.map(textOf).join(' ') });
}

function send(event: HarnessEvent): Hub {
  using ctx = context();
  ctx.send(event);
  return ctx.hub;
}
