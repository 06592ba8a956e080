import { isMainThread } from 'node:worker_threads';
import { hasCode, type Place, type Protocol } from '@ipcm/protocol-base';
import { Endpoint, type EndpointOptions } from './endpoint.ts';
import type { Series } from './frames.ts';

/** What a case can have done in another process or thread. It acts through its newest link. */
export class Puppet {
  readonly #protocol: Protocol;
  readonly #place: Place;
  readonly #endpoints: Endpoint[] = [];

  constructor(protocol: Protocol, place: Place) {
    this.#protocol = protocol;
    this.#place = place;
  }

  async spawn(): Promise<void> {
    await this.#protocol.spawn(this.#place);
  }

  /** Claims all these addresses at once, and says which it won. */
  claim(addresses: string[], options?: EndpointOptions): Promise<boolean[]> {
    return Promise.all(addresses.map((address) => this.#tryClaim(address, options)));
  }

  send(address: string, series: Series): Promise<void> {
    return this.#newest.send(address, series);
  }

  /** Waits for `count` frames, and acknowledges the first `acknowledged` of them. */
  async receive(count: number, acknowledged = 0, bookmark = ''): Promise<void> {
    const { link, mail } = this.#newest;
    await this.#newest.receive((frames) => frames.length >= count);
    const receipts = mail.slice(0, acknowledged).map(({ receipt }) => receipt);
    if (receipts.length > 0) await link.ack?.(receipts, bookmark);
  }

  async watch(address: string): Promise<void> {
    this.#newest.link.watch?.();
    this.#newest.link.watch?.(address);
    await this.#newest.link.peers('');
  }

  /** Dies without a further turn of the event loop, once the last send is done. */
  async sendAndDie(address: string, series: Series): Promise<void> {
    await this.send(address, series);
    if (isMainThread) process.kill(process.pid, 'SIGKILL');
    process.exit(1);
  }

  async close(): Promise<void> {
    await Promise.all(this.#endpoints.map((endpoint) => endpoint.close()));
  }

  get #newest(): Endpoint {
    return this.#endpoints.at(-1)!;
  }

  async #tryClaim(address: string, options?: EndpointOptions): Promise<boolean> {
    try {
      this.#endpoints.push(await Endpoint.connect(this.#protocol, this.#place, address, options));
      return true;
    } catch (error) {
      if (hasCode(error, 'ERR_IPCM_NAME_TAKEN')) return false;
      throw error;
    }
  }
}
