import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import type * as Runtime from '@ipcm/runtime';
import type { Bus, BusOptions, Client, Handle, Message } from '@ipcm/runtime';
import { Journal } from './journal.ts';
import type * as services from './services/index.ts';
import type { Trial } from './trial.ts';

type Services = typeof services;

export type StartOptions = Runtime.StartOptions & { args?: unknown[] };

export const SERVICES = new URL('services/index.js', import.meta.url).href;
const FARTHEST = {
  thread: 'inline',
  process: 'thread',
  host: 'process',
  network: 'process',
} as const;

/** One bus, reached through the runtime. It is destroyed after the case, with all that is on it. */
export class Stage {
  readonly ipcm: typeof Runtime;
  readonly bus: Bus;
  readonly #trial: Trial;
  /** The folder of the journals, which is ours and not the protocol's. */
  readonly journals: string;

  private constructor(trial: Trial, ipcm: typeof Runtime, bus: Bus, journals: string) {
    this.#trial = trial;
    this.journals = journals;
    this.ipcm = ipcm;
    this.bus = bus;
  }

  static async open(trial: Trial, settings: BusOptions = {}): Promise<Stage> {
    // Loaded here, so that a case which speaks only to the contract does not pay for it.
    const ipcm = await import('@ipcm/runtime');
    const { protocol, route, options } = trial;
    // Made first and so removed last, when no service writes to it any more.
    const journals = trial.directory();
    const bus = await ipcm.spawnBus({
      protocol,
      route,
      options,
      name: trial.busName(),
      ...settings,
    });
    trial.defer(() => bus.shutdown({ destroy: true }));
    return new Stage(trial, ipcm, bus, journals);
  }

  /** As far from the caller as the protocol's scope allows. */
  get runIn(): 'inline' | 'thread' | 'process' {
    return FARTHEST[this.bus.capabilities.scope];
  }

  /** Skips the case unless the protocol has a capability. */
  needs(capability: 'suspend' | 'durable' | 'threads' | 'processes'): this {
    const { runIn } = this;
    const has = {
      ...this.bus.capabilities,
      threads: runIn !== 'inline',
      processes: runIn === 'process',
    };
    if (has[capability]) return this;
    const isScope = capability === 'threads' || capability === 'processes';
    this.#trial.skip(
      isScope
        ? `needs a scope that reaches other ${capability}`
        : `needs the capability ${capability}`,
    );
  }

  start<Name extends keyof Services>(
    name: Name,
    options: StartOptions = {},
  ): Promise<Handle<InstanceType<Services[Name]>>> {
    const { bus, runIn } = this;
    const settings = { bus, runIn, timeout: this.#trial.patience, ...options };
    return this.ipcm.start({ module: SERVICES, export: name }, settings);
  }

  connect<const Names extends string[]>(
    ...names: Names
  ): Promise<{ [Index in keyof Names]: Client }> {
    return Promise.all(names.map((name) => this.bus.connect(name))) as never;
  }

  /** The next `count` messages of a client. */
  async receive(client: Client, count: number, limit?: number): Promise<Message[]> {
    const messages: Message[] = [];
    while (messages.length < count) {
      const rule = `Link.send: every frame arrives (message ${messages.length + 1} of ${count})`;
      messages.push((await this.#trial.within(rule, client.receive(), limit))!);
    }
    return messages;
  }

  async contents(client: Client, count: number): Promise<unknown[]> {
    return (await this.receive(client, count)).map(({ content }) => content);
  }

  /** A new journal, for a service to write and the case to read. */
  journal(): Journal {
    return new Journal(join(mkdtempSync(join(this.journals, 'j')), 'journal'));
  }
}
