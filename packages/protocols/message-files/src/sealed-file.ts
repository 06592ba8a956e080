import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { hasCode } from '@ipcm/protocol-base';

// A sealed file is this mark, the CRC-32 of its content, and the content.
const MARK = 'ipcm';
const HEADER_BYTES = MARK.length + 4;

/** Writes a draft and renames it, so that the file appears whole or not at all. */
export function writeSealed(path: string, content: Uint8Array, draft: string): void {
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + content.length);
  bytes.write(MARK, 'latin1');
  bytes.set(content, HEADER_BYTES);
  bytes.writeUInt32LE(crc32(bytes.subarray(HEADER_BYTES)), MARK.length);
  try {
    writeFileSync(draft, bytes);
  } catch (error) {
    // Half a draft would hold the last of a full disk.
    rmSync(draft, { force: true });
    throw error;
  }
  renameSync(draft, path);
}

/** Throws only for trouble that is not the file's own, such as a lack of descriptors. */
export function readSealed(path: string): Buffer | 'missing' | 'damaged' {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return 'missing';
    if (hasCode(error, 'EIO', 'EISDIR', 'EACCES')) return 'damaged';
    throw error;
  }
  if (bytes.length < HEADER_BYTES || bytes.toString('latin1', 0, MARK.length) !== MARK) {
    return 'damaged';
  }
  const content = bytes.subarray(HEADER_BYTES);
  return bytes.readUInt32LE(MARK.length) === crc32(content) ? content : 'damaged';
}
