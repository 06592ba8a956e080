import type { Socket } from 'node:net';
import * as timers from 'node:timers';
import {
  DirectoryLink,
  noSuchPeer,
  type PeerDirectory,
  prefixed,
  type Vigil,
} from '@ipcm/protocol-base';
import { GREETING } from './wire.ts';

// Taken now, because a test may install a fake clock later.
const { setImmediate } = timers;
// Up to here, copying a frame behind its length is quicker than a second write.
const COPIED_BYTES = 64 * 1024;
const NOTHING = Buffer.alloc(0);

/**
 * Each connection carries frames one way, from the peer that dialled. A failed write makes Node
 * destroy a socket, and on a two-way one that would throw away the last words of the peer that died.
 */
export class SocketLink extends DirectoryLink {
  readonly #sockets = new Map<string, Socket>();
  readonly #vigil: Vigil | undefined;

  constructor(directory: PeerDirectory, vigil: Vigil | undefined) {
    super(directory);
    this.#vigil = vigil;
  }

  send(address: string, frame: Uint8Array): Promise<void> | void {
    const socket = this.#sockets.get(address);
    if (!socket) return this.#dialAndSend(address, frame);
    writeFrame(socket, frame);
    this.#vigil?.expect();
    // The address may have a new holder, whose predecessor's end we have not seen until now.
    if (socket.errored || socket.destroyed) return this.#dialAndSend(address, frame);
    if (socket.writableLength > 0) return written(socket, NOTHING, address);
  }

  // Connections are accepted in order, and each is read to its end in one turn of the event loop. So
  // once a connection of our own has been served, all that departed peers had sent has been read.
  async catchUp(): Promise<void> {
    const fence = await this.directory.dialSelf();
    if (fence) await new Promise((resolve) => fence.once('close', resolve).resume().end());
    await new Promise((resolve) => setImmediate(resolve));
  }

  close(): Promise<void> {
    return this.directory.close(0);
  }

  async #dialAndSend(address: string, frame: Uint8Array): Promise<void> {
    const broken = this.#sockets.get(address);
    this.#sockets.delete(address);
    broken?.destroy();
    const socket = await this.directory.socketTo(address);
    if (!socket) throw noSuchPeer(address);
    this.#sockets.set(address, socket);
    socket.once('close', () => {
      if (this.#sockets.get(address) === socket) this.#sockets.delete(address);
    });
    socket.write(GREETING);
    await written(socket, prefixed(frame), address);
  }
}

function writeFrame(socket: Socket, frame: Uint8Array): void {
  if (frame.length <= COPIED_BYTES) return void socket.write(prefixed(frame));
  const length = Buffer.allocUnsafe(4);
  length.writeUInt32LE(frame.length);
  socket.cork();
  socket.write(length);
  socket.write(frame);
  socket.uncork();
}

function written(socket: Socket, bytes: Buffer, address: string): Promise<void> {
  return new Promise((resolve, reject) => {
    socket.write(bytes, (error) => (error ? reject(noSuchPeer(address)) : resolve()));
  });
}
