import { IpcmError } from '@ipcm/protocol-base';
import { holding } from '../../platform/keep-alive.ts';
import { printable } from '../../platform/report.ts';
import {
  type LetterHead,
  payloadOf,
  readLetters,
  removeLetter,
  type StoredLetter,
} from '../stored/dead-letter-notes.ts';
import { Delivery } from '../sessions/delivery.ts';
import type { Endpoint } from '../endpoint.ts';
import { CAST, originField, originOf, RETRY_METHOD } from '../wire/entries.ts';

/** A stored message that was set aside: it kept bringing its service down, or could not be read. */
export interface DeadLetter extends LetterHead {
  /** Set for a cast. */
  readonly call?: { readonly method: string; readonly args: unknown[] | undefined };
  /** Set for a plain message. */
  readonly content?: unknown;
  /** Set if it was sent to a key. */
  readonly key?: string;
  /** Set if it was sent with any. */
  readonly meta?: Readonly<Record<string, string>>;
}

function open(endpoint: Endpoint, { entry, ...head }: StoredLetter): DeadLetter {
  const { key, meta } = originOf(entry) ?? {};
  const letter = { ...head, ...(key && { key }), ...(meta && { meta }) };
  let value: unknown;
  try {
    value = endpoint.decode(entry, (reference) => reference);
  } catch {
    // It holds a class that this program has not registered. It can still be listed and retried.
  }
  return entry[0] === CAST
    ? { ...letter, call: { method: entry[5], args: value as unknown[] } }
    : { ...letter, content: value };
}

export async function listDeadLetters(endpoint: Endpoint): Promise<DeadLetter[]> {
  return (await holding(readLetters(endpoint.link))).map((letter) => open(endpoint, letter));
}

export async function retryDeadLetter(endpoint: Endpoint, id: string): Promise<void> {
  const [letter] = /^[a-z0-9_]{1,100}$/.test(id)
    ? await holding(readLetters(endpoint.link, id))
    : [];
  if (!letter)
    throw new IpcmError(
      'ERR_IPCM_NO_SUCH_REQUEST',
      `There is no dead letter ${printable(String(id))}.`,
    );
  const { entry, to } = letter;
  const { key, meta, headers, idempotencyKey, keptBy } = originOf(entry) ?? {};
  const delivery = keptBy
    ? new Delivery(CAST, keptBy.name, RETRY_METHOD, keptBy.key)
    : new Delivery(entry[0], to, entry[0] === CAST ? entry[5] : undefined, key);
  delivery.payload = keptBy ? JSON.stringify([id]) : payloadOf(entry);
  const origin = keptBy ? { key: keptBy.key } : { key, meta, headers, idempotencyKey };
  delivery.fields = [JSON.stringify(delivery.method ?? entry[5]), ...originField(origin)];
  endpoint.routes.to(keptBy?.name ?? to).send(delivery);
  await delivery.promise;
  await holding(removeLetter(endpoint.link, id));
}
