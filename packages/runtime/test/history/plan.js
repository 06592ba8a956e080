/** No call of a history needs nearly this long, so a timeout is a fault. */
export const TIMEOUT_MS = 60_000;

/** A system that was drawn, with a name for each service, and what follows from its shape. */
export class Plan {
  /** In the order in which they start. */
  services = [];

  /** `store` is the path of the file in which entities keep their state. */
  constructor({ root, ...settings }) {
    Object.assign(this, settings);
    this.isDurable = this.protocol === 'sqlite';
    this.shutdownTimeout = this.isHurried ? 1000 : 8000;
    this.root = this.#name(root, []);
    this.actors = this.services.filter(({ entity }) => !entity);
    this.entities = this.services.filter(({ entity }) => entity);
  }

  service(name) {
    return this.services.find((service) => service.name === name);
  }

  /** The names of a service and of all that it starts, or of all under a supervisor. */
  below({ name, nested, children }) {
    if (children) return children.flatMap((child) => this.below(child));
    return [name, ...(nested ? this.below(nested) : [])];
  }

  /** The names that are stopped along with a service that is restarted. */
  restartedWith(name, node = this.root) {
    const { children = [], strategy } = node;
    const index = children.findIndex((child) => this.below(child).includes(name));
    if (index < 0) return this.below(this.service(name));
    if (children[index].name !== name) return this.restartedWith(name, children[index]);
    const from = strategy === 'one_for_all' ? 0 : index;
    const end = strategy === 'one_for_one' ? index + 1 : undefined;
    return children.slice(from, end).flatMap((child) => this.below(child));
  }

  /** The options with which a service is started, but for its arguments. */
  optionsOf({ name, runIn, replicas, restart, concurrency, mailboxLimit, overflow, entity }) {
    return {
      ...{ name, runIn, replicas, restart, ...this.limits },
      ...(entity ? { ...entity, store: this.store } : { concurrency, mailboxLimit, overflow }),
      timeout: TIMEOUT_MS,
      startTimeout: TIMEOUT_MS,
      shutdownTimeout: this.shutdownTimeout,
      interval: 5,
    };
  }

  get limits() {
    return { maxRestarts: this.maxRestarts, backoff: { min: 1, max: 10 } };
  }

  #name(node, above) {
    if (node.children)
      return { ...node, children: node.children.map((child) => this.#name(child, above)) };
    const service = { ...node, name: `s${this.services.length}`, above };
    this.services.push(service);
    if (!node.nested) return service;
    const nested = this.#name(node.nested, [...above, service.name]);
    // Replicas could not each start a service of the same name.
    return Object.assign(service, { nested, replicas: 1, entity: undefined });
  }
}
