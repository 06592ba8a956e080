import { exactSize } from '../../codec/codec.ts';
import { uniqueId } from '../../platform/identity.ts';
import { Queue } from '../../platform/queue.ts';
import { Connection } from '../connection.ts';
import type { Endpoint } from '../endpoint.ts';
import type { KnownPeer } from '../names/peer-record.ts';
import { STOPPING } from '../refusal.ts';
import { Delivery } from '../sessions/delivery.ts';
import type { Route } from '../sessions/route.ts';
import { isWork, type MailOrigin, originOf, outlivesReceiver, type Work } from '../wire/entries.ts';
import type { Sender } from '../wire/frames.ts';
import { DURABLE_BATCH } from '../wire/outbox.ts';
import { payloadOf } from './dead-letter-notes.ts';
import { MailReader, type StoredMessage } from './mail-reader.ts';

// Room for what a batch adds to the payloads and fields of a step.
const FRAMING_BYTES = 8 * 1024;
// A step makes at most one frame for each replica, so nothing is stored behind what a store refuses. And
// it is removed here while the next is sent, so the store needs little room.
const STEP = { count: DURABLE_BATCH.count, bytes: DURABLE_BATCH.bytes - FRAMING_BYTES };

interface Forwarding {
  readonly signal: AbortSignal;
  readonly removeIfEmpty: boolean;
  /** Called for each step that has moved any. */
  onProgress(): void;
}

interface Unsent {
  readonly entry: Work;
  readonly sender: Sender;
  readonly stored: StoredMessage;
}

/**
 * Marks the mailbox of a replica as retired, and sends its mail on to the other replicas, each message
 * to the one that has its key now. A message leaves the mailbox only once it is stored again.
 */
export async function forwardMail(
  endpoint: Endpoint,
  { address, active: _active, ...record }: KnownPeer,
  { signal, removeIfEmpty, onProgress }: Forwarding,
): Promise<void> {
  const { bus } = endpoint;
  const { name } = record;
  const mailbox = new Connection(bus, address);
  await mailbox.open({ ...record, instance: uniqueId(), retired: true, hidden: true }, true);
  const route = endpoint.routes.open(name);
  const onAbort = (): void => route.close(STOPPING);
  signal.addEventListener('abort', onAbort);
  const unsent = new Queue<Unsent>();
  let hadMail = false;
  let isEmpty = false;
  const settings = { name, maxFrameBytes: bus.maxFrameBytes, countTries: false };
  const reader = new MailReader(mailbox, settings, (entry, { sender }, stored) => {
    if (isWork(entry) && outlivesReceiver(entry[0])) unsent.push({ entry, sender, stored });
    else stored.acknowledge();
  });
  try {
    while (!signal.aborted) {
      if (unsent.size === 0) await mailbox.catchUp();
      if (unsent.size === 0) break;
      hadMail = true;
      const [removal, ...outcomes] = await Promise.allSettled([
        mailbox.backlog!.save(),
        ...sendStep(route, unsent),
      ]);
      // What cannot be removed is sent again by the next try, so that must be little, and not soon.
      if (removal.status === 'rejected') throw removal.reason;
      if (outcomes.some(({ status }) => status === 'fulfilled')) onProgress();
      const refused = outcomes.find((outcome) => outcome.status === 'rejected');
      if (refused && !signal.aborted) throw refused.reason;
    }
    isEmpty = !hadMail && !signal.aborted && mailbox.hasReadAll;
  } finally {
    signal.removeEventListener('abort', onAbort);
    reader.close();
    route.close(STOPPING);
    await mailbox.close(isEmpty && removeIfEmpty ? 0 : Infinity);
  }
}

function sendStep(route: Route, unsent: Queue<Unsent>): Promise<void>[] {
  const sending: Promise<void>[] = [];
  for (let bytes = 0; unsent.size > 0 && sending.length < STEP.count && bytes < STEP.bytes;) {
    const { entry, sender, stored } = unsent.shift()!;
    const { key, from = sender.name, attempts = 0, ...rest } = originOf(entry) ?? {};
    const origin: MailOrigin = {
      id: stored.id,
      ...rest,
      key,
      from,
      attempts: attempts + stored.attempt - 1,
    };
    const fields = [JSON.stringify(entry[5]), JSON.stringify(origin)];
    const delivery = new Delivery(entry[0], route.members.name, undefined, key);
    const payload = (delivery.payload = payloadOf(entry));
    delivery.fields = fields;
    bytes += exactSize(payload) + Buffer.byteLength(fields.join());
    route.send(delivery);
    sending.push(delivery.promise.then(() => stored.acknowledge()));
  }
  return sending;
}
