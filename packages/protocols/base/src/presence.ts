import {
  closeSync,
  existsSync,
  lstatSync,
  mkdirSync,
  openSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { join } from 'node:path';
import { hasCode, IpcmError } from './errors.ts';
import { refusesWhenBusy, writerRuns } from './listener-process.ts';
import { pause } from './timers.ts';

// The size of `sun_path` on macOS, less its terminator. Node cuts a longer path without a word.
const MAX_SOCKET_PATH_BYTES = 103;
const BUSY_RETRY_MS = 5;
const REFUSED_RETRY_MS = 50;

const isTooLong = (path: string): boolean =>
  process.platform !== 'win32' && Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES;
const hasProc = (): boolean => process.platform === 'linux' && existsSync('/proc/self/fd');

/** For the sockets of a directory with too long a path. A holder's name is unique on its host. */
function shortDirectory(): string {
  const path = `/tmp/ipcm-sockets-${process.geteuid!()}`;
  mkdirSync(path, { recursive: true, mode: 0o700 });
  const stats = lstatSync(path);
  if (stats.isDirectory() && stats.uid === process.geteuid!() && (stats.mode & 0o077) === 0)
    return path;
  throw new IpcmError(
    'ERR_IPCM_BAD_STORE',
    `${path} is not private to this user. Remove it, or give the bus a route short enough for a socket.`,
  );
}

/**
 * Tells which holders on this host are alive: each listens on a socket in one directory, and the
 * system closes that socket however the holder ends. Unlike a pid, this works for a thread, is
 * never reused, and wakes those who wait without polling. Nothing here keeps the event loop alive.
 */
export class Presence {
  readonly #directory: string;
  readonly #sockets = new Set<Socket>();
  readonly #servers = new Map<string, Server>();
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
    // Announced before, it has lost its socket file, and perhaps the directory.
    if (this.#servers.has(holder)) {
      this.#stopListening(holder);
      this.#closeDirectory();
    }
    const path = this.#pathOf(holder);
    const server = createServer((socket) => onSocket(this.#adopt(socket))).unref();
    this.#servers.set(holder, server);
    if (refusesWhenBusy()) writeFileSync(this.#pidFileOf(holder), `${process.pid}`);
    await new Promise((resolve, reject) => {
      // `exclusive` keeps a cluster worker from having its primary listen for it.
      server
        .on('error', reject)
        .on('close', resolve)
        .listen({ path, exclusive: true }, () => resolve(true));
    });
  }

  /** Whether the files that `announce` made are still there. If not, announce the holder again. */
  isAnnounced(holder: string): boolean {
    if (process.platform === 'win32') return true;
    return (
      existsSync(this.#pathOf(holder)) &&
      (!refusesWhenBusy() || existsSync(this.#pidFileOf(holder)))
    );
  }

  /** A socket to a holder, or `undefined` if it is dead. The socket closes when the holder ends. */
  async dial(holder: string): Promise<Socket | undefined> {
    while (!this.#closed) {
      const socket = this.#adopt(connect(this.#pathOf(holder)));
      const error = await new Promise<unknown>((resolve) => {
        socket.once('connect', resolve).once('error', resolve).once('close', resolve);
      });
      // Our own `close` has cut the dial short, which says nothing of the holder.
      if (this.#closed) break;
      if (!error) return socket.destroyed ? undefined : socket;
      // A full backlog belongs to a holder that is alive but busy.
      if (hasCode(error, 'EAGAIN')) await pause(BUSY_RETRY_MS);
      else if (hasCode(error, 'ENOENT', 'ECONNRESET')) return undefined;
      else if (!hasCode(error, 'ECONNREFUSED')) throw error;
      else if (refusesWhenBusy() && (await writerRuns(this.#pidFileOf(holder))))
        await pause(REFUSED_RETRY_MS);
      else return undefined;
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
    const path = join(this.#directory, holder);
    for (const file of [path, this.#pidFileOf(holder)]) rmSync(file, { force: true });
    if (isTooLong(path) && !hasProc()) rmSync(join(shortDirectory(), holder), { force: true });
  }

  /** Ends all that was announced and dialled here. */
  close(): void {
    this.#closed = true;
    for (const holder of this.#servers.keys()) this.#stopListening(holder);
    for (const socket of this.#sockets) socket.destroy();
    this.#closeDirectory();
  }

  #stopListening(holder: string): void {
    this.#servers.get(holder)!.close();
    this.#servers.delete(holder);
    if (refusesWhenBusy()) rmSync(this.#pidFileOf(holder), { force: true });
  }

  #pidFileOf(holder: string): string {
    return join(this.#directory, `${holder}.pid`);
  }

  #closeDirectory(): void {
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
    if (!isTooLong(path)) return path;
    if (!hasProc()) return join(shortDirectory(), holder);
    this.#directoryFd ??= openSync(this.#directory, 'r');
    return `/proc/self/fd/${this.#directoryFd}/${holder}`;
  }
}
