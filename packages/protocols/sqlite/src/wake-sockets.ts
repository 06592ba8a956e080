import { mkdirSync } from 'node:fs';
import type { Socket } from 'node:net';
import { Presence } from '@ipcm/protocol-base';
import type { Signals } from '@ipcm/protocol-base/network';

const MAIL = 'm';
const PEERS = 'p';

/**
 * SQLite tells nobody of a write, so each holder listens on a socket. One byte on it says that there
 * is mail, or that the peers have changed. That the socket answers shows that the holder is alive.
 */
export class WakeSockets {
  readonly #directory: string;
  readonly #presence: Presence;
  readonly #signals: Signals;
  readonly #sockets = new Map<string, Promise<Socket | undefined>>();

  constructor(directory: string, signals: Signals) {
    this.#directory = directory;
    this.#presence = new Presence(directory);
    this.#signals = signals;
    signals.onEnd(() => this.#presence.close());
  }

  listen(beacon: string): Promise<void> {
    mkdirSync(this.#directory, { recursive: true, mode: 0o700 });
    return this.#presence.announce(beacon, (socket) => {
      socket.on('data', (bytes) => {
        if (bytes.includes(MAIL)) this.#signals.wake();
        if (bytes.includes(PEERS)) this.#signals.changed();
      });
      // A sender may have died between storing a frame and saying so.
      socket.on('close', () => this.#signals.wake());
    });
  }

  /** Also clears away the socket file of a holder that is dead. */
  async isAlive(beacon: string): Promise<boolean> {
    const alive = await this.#presence.isAlive(beacon);
    if (!alive) this.#presence.forget(beacon);
    return alive;
  }

  async signalMail(address: string, beacon: string): Promise<void> {
    const socket = await this.follow(address, beacon);
    // Wake-ups that the holder has not read yet will do for this frame too.
    if (socket?.writableLength === 0) socket.write(MAIL);
  }

  async signalPeers(beacon: string): Promise<void> {
    const socket = await this.#presence.dial(beacon);
    socket?.write(PEERS);
    socket?.destroySoon();
  }

  /** Keeps a socket to the holder, and signals its end. */
  follow(address: string, beacon: string): Promise<Socket | undefined> {
    const known = this.#sockets.get(beacon);
    if (known) return known;
    const onGone = (): void => {
      this.#sockets.delete(beacon);
      this.#signals.changed(address);
    };
    const dialling = this.#presence.dial(beacon);
    this.#sockets.set(beacon, dialling);
    dialling.then(
      (socket) => (socket ? socket.resume().once('close', onGone) : onGone()),
      () => this.#sockets.delete(beacon),
    );
    return dialling;
  }
}
