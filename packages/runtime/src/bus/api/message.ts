import { uniqueId } from '../../platform/identity.ts';
import { checkOptions, is, isObject, rule } from '../../platform/options.ts';
import { Delivery } from '../sessions/delivery.ts';
import type { Endpoint } from '../endpoint.ts';
import { type Envelope, PLAIN, type Work } from '../wire/entries.ts';
import { checkName, nameRule } from '../names/addresses.ts';
import { failureOf } from '../refusal.ts';

/** A plain message between two names on a bus. */
export interface Message<Content = unknown> {
  readonly id: string;
  readonly from: string;
  readonly to: string;
  /** When it was built, in epoch milliseconds on the sender's clock. */
  readonly stamp: number;
  readonly broadcast: boolean;
  readonly content: Content;
}

const rules = {
  id: nameRule,
  from: nameRule,
  to: nameRule,
  stamp: rule('a finite number', Number.isFinite),
  broadcast: is.boolean,
  content: rule('anything', () => true),
};

/** The two ways to give a message: `(to, content, fields?)` and `(message, overrides?)`. */
export type MessageParts =
  | [to: string, content: unknown, fields?: Partial<Message>]
  | [message: Partial<Message>, overrides?: Partial<Message>];

export function buildMessage(from: string, [first, second, third]: MessageParts): Message {
  const checked = (fields: unknown): Partial<Message> =>
    checkOptions('A message', fields as Partial<Message>, rules);
  const given = isObject(first)
    ? { ...checked(first), ...checked(second) }
    : { to: first, content: second, ...checked(third) };
  checkName(given.to);
  return {
    id: uniqueId(),
    from,
    stamp: Date.now(),
    broadcast: false,
    content: undefined,
    ...given,
    to: given.to,
  };
}

/** A message ready for a route. It has failed already if its content cannot travel. */
export function deliveryOf(endpoint: Endpoint, message: Message, pin?: string | number): Delivery {
  const { id, from, to, stamp, broadcast, content } = message;
  const delivery = new Delivery(PLAIN, to, undefined, pin);
  delivery.fields = [JSON.stringify({ id, from, stamp, broadcast } satisfies Envelope)];
  delivery.onTaken = () => endpoint.counts.count('sent', to);
  try {
    delivery.payload = endpoint.bus.codec.encodePayload(content, 'content');
  } catch (error) {
    delivery.refuse(failureOf(error));
  }
  return delivery;
}

export function messageOf(endpoint: Endpoint, entry: Work): Message {
  const { id, from, stamp, broadcast } = entry[5] as Envelope;
  return { id, from, to: endpoint.name, stamp, broadcast, content: endpoint.decode(entry) };
}
