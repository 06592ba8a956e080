import type { Socket } from 'node:net';
import type { Presence } from '../presence.ts';

type OnClose = (address: string, holder: string) => void;

/** A link's one connection to each holder that it has dialled. */
export class HolderSockets {
  readonly #presence: Presence;
  readonly #onClose: OnClose;
  readonly #byHolder = new Map<string, Promise<Socket | undefined>>();

  constructor(presence: Presence, onClose: OnClose) {
    this.#presence = presence;
    this.#onClose = onClose;
  }

  /** Gives `undefined` for a holder that is gone. */
  to(address: string, holder: string): Promise<Socket | undefined> {
    let dialling = this.#byHolder.get(holder);
    if (!dialling) this.#byHolder.set(holder, (dialling = this.#dial(address, holder)));
    return dialling;
  }

  async isAlive(holder: string): Promise<boolean> {
    const socket = await this.#byHolder.get(holder);
    return (socket && !socket.destroyed) || this.#presence.isAlive(holder);
  }

  async #dial(address: string, holder: string): Promise<Socket | undefined> {
    let socket: Socket | undefined;
    try {
      socket = await this.#presence.dial(holder);
    } finally {
      if (!socket) this.#byHolder.delete(holder);
    }
    return socket?.resume().once('close', () => {
      this.#byHolder.delete(holder);
      this.#onClose(address, holder);
    });
  }
}
