import { fork } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Place } from '@ipcm/protocol-base';
import type { Answer, Order } from './puppet-main.ts';
import type { Puppet } from './puppet.ts';

const MAIN = new URL('puppet-main.js', import.meta.url);

/** A puppet in another process or, for a protocol that cannot leave this one, another thread. */
export class Remote {
  readonly exited: Promise<void>;
  readonly #child: Worker | ReturnType<typeof fork>;
  readonly #open = new Map<number, (answer: Answer) => void>();
  #nextId = 0;

  private constructor(inThread: boolean) {
    this.#child = inThread ? new Worker(MAIN) : fork(MAIN, { serialization: 'advanced' });
    const child: EventEmitter = this.#child;
    this.exited = new Promise((resolve) => child.once('exit', () => resolve()));
    child.on('message', (answer: Answer) => this.#open.get(answer.id)?.(answer));
  }

  static async start(module: string, place: Place): Promise<Remote> {
    const remote = new Remote(place.capabilities.scope === 'process');
    await remote.#order('begin', [module, place]);
    return remote;
  }

  /** The puppet's methods. One that is cut off by the puppet's death never settles. */
  readonly puppet = new Proxy({} as Puppet, {
    get: (_, method: keyof Puppet | 'then') =>
      method === 'then' ? undefined : (...args: unknown[]) => this.#order(method, args),
  });

  /** Leaves nothing but its links to keep it alive. */
  idle(): void {
    void this.#order('idle', []);
  }

  async kill(): Promise<void> {
    if (this.#child instanceof Worker) await this.#child.terminate();
    else this.#child.kill('SIGKILL');
    await this.exited;
  }

  async #order(method: Order['method'], args: unknown[]): Promise<unknown> {
    const order = { id: this.#nextId++, method, args };
    if (this.#child instanceof Worker) this.#child.postMessage(order);
    else this.#child.send(order, () => {});
    const { value, error } = await new Promise<Answer>((resolve) =>
      this.#open.set(order.id, resolve),
    );
    if (error !== undefined) throw new Error(`${method}() failed in another peer: ${error}`);
    return value;
  }
}
