import { Socket } from 'node:net';
import { FrameReader, type Inbox, IpcmError, type Vigil } from '@ipcm/protocol-base';

/** Bounds what a wrong length can make a reader allocate. The runtime splits larger messages. */
export const MAX_FRAME_BYTES = 8 * 1024 * 1024;

/** Opens every connection that carries frames, and gives the version of what follows. */
export const GREETING = Buffer.from('ipcm/1\r\n');

type WithHandle = Socket & { _handle?: { useUserBuffer?: unknown } | null };

// Each read is copied out before the next, so all sockets can share this.
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * Reads with `onread`, which lets a large frame be read in place, and takes a quarter off its round
 * trip. Node takes that option only for a new socket, so this one gets the private handle. False if
 * that has not worked, as on Bun, and then `accepted` gives the bytes as usual.
 */
function readDirectly(
  accepted: Socket,
  buffer: () => Buffer,
  callback: (length: number, into: Buffer) => void,
): boolean {
  const carrier: WithHandle = accepted;
  const handle = carrier._handle;
  if (typeof handle?.useUserBuffer !== 'function') return false;
  let tookBuffer = false;
  const onread = { buffer: () => ((tookBuffer = true), buffer()), callback };
  const socket: WithHandle = new Socket({ handle, onread } as object);
  if (socket._handle !== handle) return false;
  // Node has the handle, yet ignores `onread`, so its reads come as events of the new socket.
  if (!tookBuffer) socket.on('data', (chunk) => accepted.emit('data', chunk));
  carrier._handle = null;
  socket.on('error', () => {}).once('close', () => accepted.destroy());
  // Its owner must be able to drop the connection within the tick, as it could before.
  accepted._destroy = (error, done) => {
    socket.destroy();
    Socket.prototype._destroy.call(accepted, error, done);
  };
  socket.unref().resume();
  return tookBuffer;
}

/** Reads frames from a connection until it ends, or until it says something that makes no sense. */
export function receiveFrom(socket: Socket, inbox: Inbox, vigil: Vigil | undefined): void {
  const reader = new FrameReader(MAX_FRAME_BYTES, (frame) => inbox.frame(frame));
  let awaited = GREETING;

  function afterGreeting(chunk: Buffer): Buffer {
    const length = Math.min(awaited.length, chunk.length);
    if (chunk.compare(awaited, 0, length, 0, length) !== 0) {
      throw new Error('It did not open with the greeting of format version 1.');
    }
    awaited = awaited.subarray(length);
    return chunk.subarray(length);
  }

  function read(chunk: Buffer): void {
    try {
      reader.push(awaited.length > 0 ? afterGreeting(chunk) : chunk);
    } catch (error) {
      socket.destroy();
      const message = `Closed a connection that sent garbage. ${(error as Error).message}`;
      inbox.warn(new IpcmError('ERR_IPCM_BAD_FRAME', message));
    }
  }

  function onRead(length: number, into: Buffer): void {
    vigil?.heard();
    if (into !== scratch) return reader.filled(length);
    const chunk = Buffer.allocUnsafe(length);
    scratch.copy(chunk, 0, 0, length);
    read(chunk);
  }

  if (!readDirectly(socket, () => reader.gap ?? scratch, onRead)) socket.on('data', read);
}
