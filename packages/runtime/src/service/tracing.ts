import type { Endpoint } from '../bus/endpoint.ts';
import { real } from '../platform/clock.ts';
import { diagnostics, type Trace } from '../platform/diagnostics.ts';
import type { HandlerContext } from './handlers.ts';
import type { Mailbox } from './mailbox.ts';
import type { IncomingRequest } from './request.ts';

// By the number of an entry's kind.
const KINDS = ['cast', 'message', 'call', 'stream'];

/** Publishes that a handler begins. `Replies` publishes its end. */
export function traceHandler(
  { endpoint, methods }: HandlerContext,
  request: IncomingRequest,
): Trace {
  const { entry, name, id, from, attempt, meta, origin, arrivedAt } = request;
  return (request.trace = diagnostics.handler.handle({
    kind: origin?.castOf ? 'cast' : KINDS[entry[0]],
    id,
    service: endpoint.name,
    method: origin?.castOf ?? name,
    exists: typeof entry[5] !== 'string' || methods.has(name),
    from,
    attempt,
    meta,
    headers: origin?.headers ?? {},
    waited: real.now() - arrivedAt!,
  }));
}

/** Lets subscribers read the depth of a mailbox whenever they like, for as long as it is there. */
export function traceMailbox(endpoint: Endpoint, mailbox: Mailbox): void {
  if (!diagnostics.mailbox.hasSubscribers) return;
  const trace = diagnostics.mailbox.start({ name: endpoint.name, depth: () => mailbox.size });
  endpoint.onEnd.add(() => trace.end(true));
}
