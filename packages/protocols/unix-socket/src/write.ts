import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * Writes a frame behind its length. Where it can, it goes straight to the descriptor, which saves an
 * allocation and the stream machinery, about 3 µs. All else is left to the socket, errors included.
 */
export function writeFrame(socket: Socket, frame: Uint8Array): void {
  const fd = (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  const length = scratch.writeUInt32LE(frame.length) + frame.length;
  if (fd < 0 || length > scratch.length || socket.writableLength > 0) {
    socket.cork();
    socket.write(Buffer.from(scratch.subarray(0, 4)));
    socket.write(frame);
    return socket.uncork();
  }
  scratch.set(frame, 4);
  let written = 0;
  try {
    written = writeSync(fd, scratch, 0, length);
  } catch {
    // The socket is full or broken, and the write below will wait or fail.
  }
  if (written < length) socket.write(Buffer.from(scratch.subarray(written, length)));
}
