import { readSync } from 'node:fs';
import { CONTROL_FD, entryPoints } from '../platform/entry-points.ts';
import { loadRuntime } from './load.ts';

function readFully(length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  for (let offset = 0; offset < length;) {
    const count = readSync(CONTROL_FD, bytes, offset, length - offset, null);
    // The starter is gone already.
    if (count === 0) process.exit();
    offset += count;
  }
  return bytes;
}

loadRuntime(entryPoints.runtime, readFully(readFully(4).readUInt32LE())).runProcess();
