import type { Endpoint } from '../bus/endpoint.ts';
import { PLAIN } from '../bus/wire/entries.ts';
import { type Message, messageOf } from '../bus/api/message.ts';
import { printable, warn } from '../platform/report.ts';
import type { RequestResponse } from './responses.ts';

type Recipient = (message: Message) => void;

const instances = new WeakMap<Endpoint, MessageRouter>();

/** Gives what a service sends back, other than replies, to the handles that stand for it. */
export class MessageRouter {
  readonly #recipients = new Map<string, Set<Recipient>>();
  /** In a service with `handle_response`. True if it has taken the response. */
  offerResponse: (response: RequestResponse, from: string) => boolean = () => false;

  private constructor(endpoint: Endpoint) {
    // A service reads its own mail, and passes on only what its hooks do not take.
    if (endpoint.peer.service) return;
    endpoint.receiver.handle({
      work: (entry, sender) => {
        if (entry[0] === PLAIN && !this.deliver(sender.name, messageOf(endpoint, entry)))
          warn(`Dropped a message from ${printable(sender.name)}: no handle here stands for it.`);
      },
    });
  }

  static of(endpoint: Endpoint): MessageRouter {
    if (!instances.has(endpoint)) instances.set(endpoint, new MessageRouter(endpoint));
    return instances.get(endpoint)!;
  }

  /** Gives the function that undoes this. */
  expect(name: string, recipient: Recipient): () => void {
    const recipients = this.#recipients.get(name) ?? new Set();
    this.#recipients.set(name, recipients.add(recipient));
    return () =>
      void (recipients.delete(recipient) && recipients.size === 0 && this.#recipients.delete(name));
  }

  /** False if no handle stands for the sender. */
  deliver(from: string, message: Message): boolean {
    for (const recipient of this.#recipients.get(from) ?? []) recipient(message);
    return this.#recipients.has(from);
  }
}
