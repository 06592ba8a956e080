import type { Endpoint } from '../../bus/endpoint.ts';
import { Requests } from '../requests.ts';
import type { Feeds } from './feeds.ts';

const instances = new WeakMap<Endpoint, Subscriptions>();

/** The subscriptions of one endpoint, by their numbers. */
export class Subscriptions {
  readonly #all = new Map<number, Feeds>();
  readonly #requests: Requests;

  private constructor(endpoint: Endpoint) {
    this.#requests = Requests.of(endpoint);
    endpoint.receiver.handle({
      subscribed: (notice, sender) => {
        const feeds = this.#all.get(notice.id);
        if (feeds) feeds.confirm(notice, sender);
        // It has ended while the service was being restarted.
        else endpoint.outboxes.notify(sender, { type: 'unsubscribe', id: notice.id });
      },
      unsubscribed: (notice, sender) => this.#all.get(notice.id)?.dismiss(notice, sender),
    });
  }

  static of(endpoint: Endpoint): Subscriptions {
    if (!instances.has(endpoint)) instances.set(endpoint, new Subscriptions(endpoint));
    return instances.get(endpoint)!;
  }

  add(feeds: Feeds): void {
    this.#all.set(feeds.id, feeds);
    this.#requests.listeners.set(feeds.id, (entry, sender) => feeds.take(entry, sender));
  }

  delete({ id }: Feeds): void {
    this.#all.delete(id);
    this.#requests.listeners.delete(id);
  }
}
