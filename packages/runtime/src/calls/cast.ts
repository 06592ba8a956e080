import { Delivery } from '../bus/sessions/delivery.ts';
import { CAST, keyField } from '../bus/wire/entries.ts';
import { failureOf } from '../bus/refusal.ts';
import { clock } from '../platform/clock.ts';
import { unwatchSignal, watchSignal } from './abort-signals.ts';
import type { Method, Target } from './call.ts';

/** `timeout` limits the wait for room in the mailbox. That wait is the point of a cast, so it is opt-in. */
export function deliver(
  { route, signal }: Target,
  delivery: Delivery,
  timeout: number,
): Promise<void> {
  if (signal?.aborted) delivery.fail(signal.reason);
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

export function castOf(
  { requests, route, pin }: Target,
  method: Method,
  args: unknown[],
): Delivery {
  const delivery = new Delivery(CAST, route.members.name, method.name!, pin);
  delivery.fields = method.json + keyField(pin);
  try {
    delivery.payload = requests.endpoint.bus.codec.encode(args, 'args');
  } catch (error) {
    delivery.refuse(failureOf(error));
  }
  return delivery;
}
