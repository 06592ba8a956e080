import type { Socket } from 'node:net';
import { FrameReader, type Inbox, IpcmError } from '@ipcm/protocol-base';

/** Bounds what a wrong length can make a reader allocate. The runtime splits larger messages. */
export const MAX_FRAME_BYTES = 8 * 1024 * 1024;

/** Opens every connection that carries frames, and gives the version of what follows. */
export const GREETING = Buffer.from('ipcm/1\r\n');

/** Reads frames from a connection until it ends, or until it says something that makes no sense. */
export function receiveFrom(socket: Socket, inbox: Inbox): void {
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

  socket.on('data', (chunk: Buffer) => {
    try {
      reader.push(awaited.length > 0 ? afterGreeting(chunk) : chunk);
    } catch (error) {
      socket.destroy();
      const message = `Closed a connection that sent garbage. ${(error as Error).message}`;
      inbox.warn(new IpcmError('ERR_IPCM_BAD_FRAME', message));
    }
  });
}
