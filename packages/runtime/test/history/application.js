import { join } from 'node:path';
import { attach, child, spawnBus, start, supervise, supervisor } from '@ipcm/runtime';
import { classOf } from './actor.js';
import { Plan, TIMEOUT_MS } from './plan.js';

/** A system as it runs, with the handles by which a run reaches it. Each start begins an era. */
export class Application {
  era = -1;
  /** By name, the options that differ from those of the system. */
  scaled = {};
  /** The loops of the subscriptions, which last as long as their services. */
  listening = [];
  #system;
  #top;
  #own = new Map();
  #attached = new Map();
  #ids = 0;

  constructor(system, journal) {
    this.#system = system;
    this.plan = new Plan(system);
    this.journal = journal;
  }

  nextId(kind) {
    return `${kind}${this.#ids++}`;
  }

  async open(folder) {
    const { protocol, isDurable } = this.plan;
    this.bus = await spawnBus({ protocol, route: isDurable ? join(folder, 'store') : undefined });
    await this.start();
  }

  async start() {
    const { plan, bus } = this;
    const era = ++this.era;
    const args = [this.journal.path, this.#system, this.scaled];
    const optionsOf = (node) => ({ ...plan.optionsOf(node), ...this.scaled[node.name], args });
    const keyOf = (node) => node.name ?? `over ${plan.below(node)[0]}`;
    const specOf = (node) =>
      node.children ? supervisor(treeOf(node)) : child(classOf(node), optionsOf(node));
    const treeOf = ({ strategy, children }) => ({
      strategy,
      ...plan.limits,
      children: Object.fromEntries(children.map((node) => [keyOf(node), specOf(node)])),
    });
    const keep = (running) => {
      if (running.children) Object.values(running.children).forEach(keep);
      else this.#own.set(running.name, { handle: running, from: this.nextId('own'), era });
    };
    this.#top = await (plan.root.children
      ? supervise({ ...treeOf(plan.root), bus })
      : start(classOf(plan.root), { ...optionsOf(plan.root), bus }));
    this.#top.on('exit', ({ reason, error }) =>
      this.journal.write('exit', { era, reason, message: error?.message }),
    );
    keep(this.#top);
    for (const { name } of plan.services.filter(({ above }) => above.length > 0)) {
      const handle = await attach(bus, name, { startTimeout: TIMEOUT_MS });
      await handle.close();
    }
    this.journal.write('up', { era, scaled: this.scaled });
  }

  async stop() {
    const fields = { id: this.nextId('stop all'), kind: 'stop all', era: this.era };
    await this.journal.track(fields, () => this.#top.stop());
  }

  /** A handle, and its name as a sender. Gives nothing if the service cannot be attached to. */
  async senderTo(to, isAttached) {
    if (!isAttached && this.#own.has(to)) return this.#own.get(to);
    const { era } = this;
    if (!this.#attached.has(to)) {
      const from = this.nextId('attached');
      await this.journal.track({ id: from, kind: 'attach', to, era }, async () => {
        const handle = await attach(this.bus, to, { timeout: TIMEOUT_MS });
        this.#attached.set(to, { handle, from, era });
      });
    }
    return this.#attached.get(to);
  }

  get attachedNames() {
    return [...this.#attached.keys()];
  }

  closeHandle(to) {
    const { handle, from } = this.#attached.get(to);
    this.#attached.delete(to);
    const fields = { id: this.nextId('close'), kind: 'close', to, from, era: this.era };
    return this.journal.track(fields, () => handle.close());
  }
}
