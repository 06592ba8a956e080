import { Condition } from '../../platform/condition.ts';
import { uniqueId } from '../../platform/identity.ts';
import { Connection } from '../connection.ts';
import type { Endpoint } from '../endpoint.ts';
import type { KnownPeer } from '../names/peer-record.ts';
import { STOPPING } from '../refusal.ts';
import { Delivery } from '../sessions/delivery.ts';
import { isWork, type MailOrigin, originOf, outlivesReceiver } from '../wire/entries.ts';
import { payloadOf } from './dead-letter-notes.ts';
import { MailReader } from './mail-reader.ts';

/**
 * Marks the mailbox of a replica as retired, and sends its mail on to the other replicas, each message
 * to the one that has its key now. Gives how many it sent. A message leaves the mailbox only once it
 * is stored again.
 */
export async function forwardMail(
  endpoint: Endpoint,
  { address, active: _active, ...record }: KnownPeer,
  { signal, removeIfEmpty }: { signal: AbortSignal; removeIfEmpty: boolean },
): Promise<number> {
  const { bus } = endpoint;
  const { name } = record;
  const mailbox = new Connection(bus, address);
  await mailbox.open({ ...record, instance: uniqueId(), retired: true, hidden: true }, true);
  const route = endpoint.routes.open(name);
  const progress = new Condition();
  const onAbort = (): void => route.close(STOPPING);
  signal.addEventListener('abort', onAbort);
  let [read, sent] = [0, 0];
  let failure: unknown;
  let isEmpty = false;
  const settings = { name, maxFrameBytes: bus.maxFrameBytes, countTries: false };
  const reader = new MailReader(mailbox, settings, (entry, { sender }, stored) => {
    if (!isWork(entry) || !outlivesReceiver(entry[0])) return stored.acknowledge();
    if (failure) return;
    const { key, from = sender.name, attempts = 0, ...rest } = originOf(entry) ?? {};
    const origin: MailOrigin = {
      id: stored.id,
      ...rest,
      key,
      from,
      attempts: attempts + stored.attempt - 1,
    };
    const delivery = new Delivery(entry[0], name, undefined, key);
    delivery.payload = payloadOf(entry);
    delivery.fields = [JSON.stringify(entry[5]), JSON.stringify(origin)];
    read++;
    route.send(delivery);
    void delivery.promise
      .then(
        () => (sent++, stored.acknowledge()),
        (error) => (failure ??= error),
      )
      .then(() => progress.notify());
  });
  try {
    for (let before = -1; before < read && !failure && !signal.aborted;) {
      before = read;
      await mailbox.catchUp();
      await progress.until(() => sent === read || failure);
    }
    if (failure && !signal.aborted) throw failure;
    isEmpty = read === 0 && mailbox.hasReadAll;
    return sent;
  } finally {
    signal.removeEventListener('abort', onAbort);
    reader.close();
    route.close(STOPPING);
    await mailbox.close(isEmpty && removeIfEmpty ? 0 : Infinity);
  }
}
