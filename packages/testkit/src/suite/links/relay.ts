import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A TCP relay in front of a server, which plays the network between it and its clients. */
export class Relay {
  /** The server's URL, with the relay's host and port. */
  url = '';
  /** How many connections it has taken. */
  connections = 0;
  readonly #target: URL;
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer({ noDelay: true }, (near) => this.#accept(near));
  #silent = false;

  private constructor(target: URL) {
    this.#target = target;
  }

  static async start(url: string, hostname = '127.0.0.1'): Promise<Relay> {
    const relay = new Relay(new URL(url));
    await once(relay.#server.listen(0, hostname), 'listening');
    const { port } = relay.#server.address() as AddressInfo;
    relay.url = Object.assign(new URL(url), { hostname, port }).href;
    return relay;
  }

  /** Closes every connection. New ones work. */
  cut(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Swallows everything and closes nothing, as when a host vanishes. */
  fallSilent(): void {
    this.#silent = true;
    for (const socket of this.#sockets) socket.unpipe().resume();
  }

  /** New connections work again. The old ones stay dead. */
  recover(): void {
    this.#silent = false;
  }

  /** From now on connections are refused, as when the server is down. */
  async close(): Promise<void> {
    this.cut();
    if (this.#server.listening) await once(this.#server.close(), 'close');
  }

  #accept(near: Socket): void {
    this.connections++;
    this.#track(near);
    if (this.#silent) return void near.resume();
    const host = this.#target.hostname.replace(/^\[|\]$/g, '');
    const far = this.#track(connect({ host, port: Number(this.#target.port), noDelay: true }));
    near.pipe(far).pipe(near);
    // A pipe passes on an end, but not a reset.
    for (const [one, other] of [
      [near, far],
      [far, near],
    ] as const) {
      one.on('error', () => this.#silent || other.destroy());
    }
  }

  #track(socket: Socket): Socket {
    this.#sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => this.#sockets.delete(socket));
  }
}
