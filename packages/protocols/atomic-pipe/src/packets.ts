import { type Inbox, IpcmError } from '@ipcm/protocol-base';

// The system never mixes a write of up to this size with another, and never cuts it short.
const PIPE_BUF = process.platform === 'linux' ? 4096 : 512;

// A packet is this mark, a 16-bit length and a frame. All writers share the FIFO, so there is no
// connection to close after garbage, and the reader finds its feet again at the next mark.
const MARK = Buffer.from([0xf5, 0x69, 0x70, 0x63, 0x6d, 0xc1]);
const HEADER_BYTES = MARK.length + 2;

export const MAX_FRAME_BYTES = PIPE_BUF - HEADER_BYTES;

export function packetOf(frame: Uint8Array): Buffer {
  if (frame.length > MAX_FRAME_BYTES) {
    const message = `A frame of ${frame.length} bytes does not fit in one write to a FIFO.`;
    throw new IpcmError('ERR_IPCM_TOO_LARGE', message);
  }
  const packet = Buffer.allocUnsafe(HEADER_BYTES + frame.length);
  packet.set(MARK);
  packet.writeUInt16LE(frame.length, MARK.length);
  packet.set(frame, HEADER_BYTES);
  return packet;
}

/** Cuts what is read from a FIFO into frames, and skips whatever lies between packets. */
export class PacketReader {
  readonly #inbox: Inbox;
  #rest: Buffer = Buffer.alloc(0);

  constructor(inbox: Inbox) {
    this.#inbox = inbox;
  }

  /** Copies the chunk, so its memory can be used again. */
  push(chunk: Uint8Array): void {
    const bytes = Buffer.concat([this.#rest, chunk]);
    let offset = 0;
    let skipped = 0;
    while (bytes.length - offset >= HEADER_BYTES) {
      const length = bytes.readUInt16LE(offset + MARK.length);
      if (length > MAX_FRAME_BYTES || !MARK.every((byte, i) => bytes[offset + i] === byte)) {
        offset++;
        skipped++;
        continue;
      }
      const start = offset + HEADER_BYTES;
      if (start + length > bytes.length) break;
      offset = start + length;
      this.#inbox.frame(bytes.subarray(start, offset));
    }
    this.#rest = bytes.subarray(offset);
    if (skipped === 0) return;
    const message = `Skipped ${skipped} bytes of garbage that were written to this peer's FIFO.`;
    this.#inbox.warn(new IpcmError('ERR_IPCM_BAD_FRAME', message));
  }
}
