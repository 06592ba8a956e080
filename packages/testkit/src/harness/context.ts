import type { HarnessEvent, Trace } from './event.ts';
import type { Hub } from './hub.ts';
import { loaded } from './state.ts';
import { textOf } from './text.ts';
import { traceAbove } from './trace.ts';

/** What a tool reports through. Tools that it calls before `release` report its caller's line. */
export interface Context extends Disposable {
  readonly hub: Hub;
  readonly trace: Trace | undefined;
  /** Reports a result, with the diagnostics if it is a failure. */
  ok(value: unknown, name?: string, ...diagnostics: unknown[]): boolean;
  send(event: HarnessEvent): void;
  release(): void;
}

type ContextCallback = (context: Context) => void;

const initCallbacks: ContextCallback[] = [];
const releaseCallbacks: ContextCallback[] = [];
let outermost: Context | undefined;

/** The `todo` blocks that are open, each with the hub whose results it excuses. */
export const todos: { hub: Hub; reason: string }[] = [];

/** Takes a context for the calling tool. Release it before the tool returns or awaits. */
export function context(): Context {
  const session = loaded();
  if (session.polling) session.collect();
  const hub = session.top;
  const outer = outermost?.hub === hub ? outermost : undefined;
  const trace = outer ? outer.trace : traceAbove(context);
  const todo = todos.findLast((block) => block.hub === hub)?.reason;

  const taken: Context = {
    hub,
    trace,
    ok(value, name = '', ...details) {
      const pass = Boolean(value);
      const diagnostics = pass ? [] : details.map(textOf);
      taken.send({ type: 'assertion', pass, name: textOf(name), diagnostics });
      return pass;
    },
    send(event) {
      if (event.type !== 'assertion') return session.send(hub, event);
      session.send(hub, { trace, ...(todo !== undefined && { todo }), ...event });
    },
    release() {
      if (outermost !== taken) return;
      for (const callback of releaseCallbacks) callback(taken);
      outermost = undefined;
    },
    [Symbol.dispose]: () => taken.release(),
  };

  if (!outer) {
    outermost = taken;
    // A tool that throws before its release must not lend its line to all later results.
    void Promise.resolve().then(taken.release);
    for (const callback of initCallbacks) callback(taken);
  }
  return taken;
}

/** Runs whenever a tool that no other tool has called takes a context. */
export function onContextInit(callback: ContextCallback): void {
  initCallbacks.push(callback);
}

/** Runs when such a context is released. */
export function onContextRelease(callback: ContextCallback): void {
  releaseCallbacks.push(callback);
}
