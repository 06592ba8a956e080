import type { Endpoint } from '../bus/endpoint.ts';
import type { SubscriberRecord } from '../bus/wire/entries.ts';

const lists = new WeakMap<Endpoint, Map<string, SubscriberList>>();

/** Who subscribes to one replica, kept by its owner so that a crash does not take the list along. */
export class SubscriberList {
  readonly #records = new Map<string, SubscriberRecord>();

  get all(): SubscriberRecord[] {
    return [...this.#records.values()];
  }

  /** Takes the word of one instance. Gives the function that ends this. */
  follow(endpoint: Endpoint, instance: string): () => void {
    const byInstance = lists.get(endpoint) ?? SubscriberList.#listen(endpoint);
    byInstance.set(instance, this);
    return () => void byInstance.delete(instance);
  }

  static #listen(endpoint: Endpoint): Map<string, SubscriberList> {
    const byInstance = new Map<string, SubscriberList>();
    lists.set(endpoint, byInstance);
    endpoint.receiver.handle({
      subscriber: ({ record, present }, { instance }) => {
        const list = byInstance.get(instance);
        if (!list) return;
        const id = `${record.instance}-${record.id}`;
        if (present) list.#records.set(id, record);
        else list.#records.delete(id);
      },
    });
    return byInstance;
  }
}
