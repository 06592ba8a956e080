import { closeSync, existsSync, openSync, rmSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { hasCode, IpcmError } from './errors.ts';

// The size of `sun_path` on macOS, less its terminator. Node cuts a longer path without a word.
const MAX_SOCKET_PATH_BYTES = 103;
const BUSY_RETRY_MS = 5;

function listen(server: Server, path: string): void {
  // `listen` first loads node:cluster, which adds 2 ms to every start. In these releases, which no
  // longer change, all that it then does is to call this.
  if (/^2[02]\./.test(process.versions.node))
    (server as Server & { _listen2(path: string, port: -1, type: -1): void })._listen2(
      path,
      -1,
      -1,
    );
  // `exclusive` keeps a cluster worker from having its primary listen for it.
  else server.listen({ path, exclusive: true });
}

/**
 * Tells which holders on this host are alive: each listens on a socket in one directory, and the
 * system closes that socket however the holder ends. Unlike a pid, this works for a thread, is
 * never reused, and wakes those who wait without polling. Nothing here keeps the event loop alive.
 */
export class Presence {
  readonly #directory: string;
  readonly #sockets = new Set<Socket>();
  readonly #listening: (() => void)[] = [];
  #directoryFd: number | undefined;
  #closed = false;

  /** The directory must exist. */
  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Shows `holder` as alive until `close`. */
  async announce(
    holder: string,
    onSocket: (socket: Socket) => void = (s) => s.resume(),
  ): Promise<void> {
    const server = createServer((socket) => onSocket(this.#adopt(socket)));
    await new Promise<void>((resolve, reject) => {
      listen(server.on('error', reject).once('listening', resolve), this.#pathOf(holder));
    });
    server.unref();
    this.#listening.push(() => server.close());
  }

  /** A socket to a holder, or `undefined` if it is dead. The socket closes when the holder ends. */
  async dial(holder: string): Promise<Socket | undefined> {
    while (!this.#closed) {
      const socket = this.#adopt(connect(this.#pathOf(holder)));
      const error = await new Promise<unknown>((resolve) => {
        socket.once('connect', resolve).once('error', resolve).once('close', resolve);
      });
      if (!error) return socket.destroyed ? undefined : socket;
      if (hasCode(error, 'ECONNREFUSED', 'ENOENT', 'ECONNRESET')) return undefined;
      // A full backlog belongs to a holder that is alive but busy.
      if (!hasCode(error, 'EAGAIN')) throw error;
      await new Promise((resolve) => setTimeout(resolve, BUSY_RETRY_MS).unref());
    }
    throw new IpcmError('ERR_IPCM_CLOSED', 'The link is closed.');
  }

  async isAlive(holder: string): Promise<boolean> {
    const socket = await this.dial(holder);
    socket?.destroy();
    return socket !== undefined;
  }

  /** Removes the socket file that a dead holder has left. */
  forget(holder: string): void {
    rmSync(join(this.#directory, holder), { force: true });
  }

  /** Ends all that was announced and dialled here. */
  close(): void {
    this.#closed = true;
    for (const stopListening of this.#listening.splice(0)) stopListening();
    for (const socket of this.#sockets) socket.destroy();
    if (this.#directoryFd !== undefined) closeSync(this.#directoryFd);
    this.#directoryFd = undefined;
  }

  #adopt(socket: Socket): Socket {
    this.#sockets.add(socket);
    // Every error is followed by `close`, which is all that a watcher needs to know.
    socket.on('error', () => {}).once('close', () => this.#sockets.delete(socket));
    return socket.unref();
  }

  #pathOf(holder: string): string {
    if (process.platform === 'win32') return `\\\\.\\pipe\\ipcm-${holder}`;
    const path = join(this.#directory, holder);
    if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return path;
    if (!existsSync('/proc/self/fd')) {
      throw new IpcmError(
        'ERR_IPCM_BAD_OPTION',
        `${this.#directory} is too long a path for a socket. Give the bus a shorter route.`,
      );
    }
    this.#directoryFd ??= openSync(this.#directory, 'r');
    return `/proc/self/fd/${this.#directoryFd}/${holder}`;
  }
}
