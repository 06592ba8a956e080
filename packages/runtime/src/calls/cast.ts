import { Delivery } from '../bus/sessions/delivery.ts';
import { CAST, type MailOrigin, originField } from '../bus/wire/entries.ts';
import { failureOf } from '../bus/refusal.ts';
import type { Exporter } from '../codec/references.ts';
import { clock } from '../platform/clock.ts';
import { diagnostics, headersOf } from '../platform/diagnostics.ts';
import { unwatchSignal, watchSignal } from './abort-signals.ts';
import type { Method, Target } from './call.ts';
import { metaToSend } from './meta.ts';
import { handleExporter, NOT_IN_CASTS } from './references/handles.ts';

/** `timeout` limits the wait for room in the mailbox. That wait is the point of a cast, so it is opt-in. */
export function deliver(target: Target, delivery: Delivery, timeout: number): Promise<void> {
  const { route, signal } = target;
  if (signal?.aborted) delivery.fail(signal.reason);
  try {
    delivery.fields = [...delivery.fields, ...originField(originOfDelivery(target, delivery))];
    delivery.needsEntity = target.origin?.idempotencyKey !== undefined;
  } catch (error) {
    delivery.refuse(failureOf(error));
  }
  if (!delivery.settled && (signal || timeout !== Infinity)) {
    const work = { abort: (reason: unknown) => delivery.fail(reason) };
    const late = (): void =>
      delivery.refuse({
        code: 'ERR_IPCM_TIMEOUT',
        why: `the bus did not take it within ${timeout} ms`,
      });
    const timer = timeout === Infinity ? undefined : clock.after(timeout, late);
    if (signal) watchSignal(signal, work);
    delivery.onSettled = () => {
      clock.cancel(timer);
      if (signal) unwatchSignal(signal, work);
    };
  }
  route.send(delivery);
  return delivery.promise;
}

/** A cast that an entity's turn takes over. It is done with, here, once the turn has it. */
export function castInto(
  sink: CastSink,
  target: Target,
  { name }: Method,
  args: unknown[],
): Promise<void> {
  const delivery = new Delivery(CAST, target.route.members.name, name!, target.pin);
  sink(name!, args, originOfDelivery(target, delivery));
  delivery.written();
  return delivery.promise;
}

export type CastSink = (method: string, args: unknown[], origin: MailOrigin) => void;

function originOfDelivery({ route, origin, meta, signal }: Target, delivery: Delivery): MailOrigin {
  const trace = diagnostics.cast.hasSubscribers
    ? diagnostics.cast.send({
        kind: delivery.kind === CAST ? 'cast' : 'message',
        service: route.members.name,
        method: delivery.method ?? 'on_general_message',
      })
    : undefined;
  // Past the promise's own `then`, so that a failure which the sender ignores is still a warning.
  if (trace)
    void Promise.prototype.then.call(
      delivery.promise,
      () => trace.end(true),
      (error) =>
        trace.end(
          false,
          error,
          signal?.aborted && signal.reason === error ? { cancelled: true } : undefined,
        ),
    );
  const more = { meta: metaToSend(meta), headers: headersOf(trace) };
  return (more.meta ?? more.headers) || !origin ? { ...origin, ...more } : origin;
}

export function castOf(
  { requests, route, pin }: Target,
  method: Method,
  args: unknown[],
): Delivery {
  const delivery = new Delivery(CAST, route.members.name, method.name!, pin);
  delivery.fields = [method.json];
  const { codec, info } = requests.endpoint.bus;
  const exporter: Exporter = {
    export(value, type) {
      delivery.hasReferences = true;
      return handleExporter(info, NOT_IN_CASTS).export(value, type);
    },
  };
  try {
    delivery.payload = codec.encodePayload(args, 'args', exporter, route.packing);
  } catch (error) {
    delivery.refuse(failureOf(error));
  }
  return delivery;
}
