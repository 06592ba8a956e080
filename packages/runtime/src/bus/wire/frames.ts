import { IpcmError, newerFormat } from '@ipcm/protocol-base';
import { PackedReader } from '../../codec/packed/reader.ts';
import { expectBlocksOf } from '../../platform/allocator.ts';
import { type Entry, NOTICE } from './entries.ts';
import type { Contact } from '../names/peer-record.ts';

// A batch:  version (1), BATCH (1), length of the text (4), text, the blobs of its entries in order.
//           The text is one JSON array: a header, then the entries.
// A piece of a batch too large for the protocol:
//           version (1), PIECE (1), offset (4), length of the batch (4), length of the id (1), id, bytes.
// An entry whose value is packed has that among the blobs. In place of its payload it has the shapes that
// are new to the batch, or 0, and in place of its blobs a length. No store holds such an entry.
// Numbers are little-endian. Stores hold frames, so a change here needs a new version.
export const VERSION = 1;
export const BATCH = 0;
const PIECE = 1;
export const BATCH_HEAD = 6;
const PIECE_HEAD = 11;

export interface Sender extends Contact {
  readonly name: string;
}

/** `target` is the instance that all but the casts and plain messages are meant for. */
type Header = [instance: string, name: string, at: string, sequence: number, target: string];

export interface Batch {
  readonly sender: Sender;
  readonly sequence: number;
  readonly target: string;
  readonly entries: Entry[];
}

export interface Piece {
  /** The id of the batch. */
  readonly id: string;
  readonly offset: number;
  readonly total: number;
  readonly bytes: Buffer;
}

export const batchId = (instance: string, sequence: number): string => `${instance}_${sequence}`;

export const badFrame = (why: string): IpcmError =>
  new IpcmError('ERR_IPCM_BAD_FRAME', `A frame is damaged: ${why}.`);

export function* piecesOf(batch: Buffer, id: string, maxBytes: number): Generator<Buffer> {
  const head = PIECE_HEAD + id.length;
  for (let offset = 0; offset < batch.length; offset += maxBytes - head) {
    const piece = Buffer.allocUnsafe(Math.min(maxBytes, head + batch.length - offset));
    piece[0] = VERSION;
    piece[1] = PIECE;
    piece.writeUInt32LE(offset, 2);
    piece.writeUInt32LE(batch.length, 6);
    piece[10] = id.length;
    piece.write(id, PIECE_HEAD, 'latin1');
    batch.copy(piece, head, offset);
    yield piece;
  }
}

/** Throws `ERR_IPCM_BAD_FRAME` or `ERR_IPCM_NEWER_FORMAT`, whatever the bytes. */
export function unpack(bytes: Uint8Array): Batch | Piece {
  const frame = Buffer.isBuffer(bytes)
    ? bytes
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  expectBlocksOf(frame.length);
  if (frame.length < BATCH_HEAD) throw badFrame('it is too short');
  if (frame[0]! > VERSION) throw newerFormat('A frame', frame[0]!, VERSION);
  if (frame[0] === VERSION && frame[1] === BATCH) return unpackBatch(frame);
  if (frame[0] !== VERSION || frame[1] !== PIECE || frame.length < PIECE_HEAD)
    throw badFrame('it is of no known type');
  const head = PIECE_HEAD + frame[10]!;
  return {
    id: frame.toString('latin1', PIECE_HEAD, head),
    offset: frame.readUInt32LE(2),
    total: frame.readUInt32LE(6),
    bytes: frame.subarray(head),
  };
}

// Ids and addresses go back into JSON text, paths and keys as they are.
const SAFE = /^[a-z0-9_-]{1,200}$/;
let lastSender: Sender = { instance: '-', name: '', at: '-' };

function senderOf({ 0: instance, 1: name, 2: at }: Header): Sender {
  if (instance === lastSender.instance && name === lastSender.name && at === lastSender.at)
    return lastSender;
  if (
    ![instance, name, at].every((field) => typeof field === 'string') ||
    !SAFE.test(instance) ||
    !SAFE.test(at)
  ) {
    throw badFrame('it has no sender');
  }
  return (lastSender = { instance, name, at });
}

// At once, so that a request that lives long does not keep its frame.
function unpackEntry(entry: unknown[], reader: PackedReader, start: number, end: number): void {
  try {
    if (entry[1] !== 0) reader.learn(entry[1]);
    entry[1] = reader.read(start, end);
    entry[2] = 'unpacked';
  } catch (cause) {
    // As for a RegExp that only a newer Node knows, which must not cost the other entries.
    entry[1] = cause;
    entry[2] = 'unreadable';
  }
}

function unpackBatch(frame: Buffer): Batch {
  let offset = BATCH_HEAD + frame.readUInt32LE(2);
  let entries: unknown;
  try {
    entries = JSON.parse(frame.toString('utf8', BATCH_HEAD, offset));
  } catch {
    throw badFrame('its text is not JSON');
  }
  if (!Array.isArray(entries) || !Array.isArray(entries[0])) throw badFrame('it has no header');
  const header: Header = entries.shift();
  let reader: PackedReader | undefined;
  for (const entry of entries) {
    if (!Array.isArray(entry) || !(entry[0] >= 0 && entry[0] <= NOTICE))
      throw badFrame('it holds something that is no entry');
    const blobs = entry[2];
    if (blobs === 0) continue;
    if (Number.isInteger(blobs) && blobs > 0) {
      unpackEntry(entry, (reader ??= new PackedReader(frame)), offset, (offset += blobs));
      continue;
    }
    if (!Array.isArray(blobs)) throw badFrame('an entry has no list of blobs');
    for (let index = 0; index < blobs.length; index++) {
      if (!Number.isInteger(blobs[index]) || blobs[index] < 0)
        throw badFrame('a blob has no length');
      blobs[index] = frame.subarray(offset, (offset += blobs[index]));
    }
  }
  if (offset !== frame.length) throw badFrame('its length is not that of its parts');
  return { sender: senderOf(header), sequence: header[3], target: header[4], entries };
}
