// Bundled as CommonJS, so that a process whose service can be required never starts the threads and
// modules with which Node reads ES modules.
import { readSync } from 'node:fs';
import { CONTROL_FD, entryPoints } from '../platform/entry-points.ts';
import { loadRuntime } from './load.ts';

function fill(bytes: Buffer): Buffer {
  for (let offset = 0; offset < bytes.length;) {
    const count = readSync(CONTROL_FD, bytes, offset, bytes.length - offset, null);
    // The starter is gone already.
    if (count === 0) process.exit();
    offset += count;
  }
  return bytes;
}

function readFrame(spare?: Buffer): Buffer {
  const length = fill(Buffer.allocUnsafe(4)).readUInt32LE();
  return fill(
    spare && spare.length >= length ? spare.subarray(0, length) : Buffer.allocUnsafe(length),
  );
}

loadRuntime(entryPoints.runtime, readFrame).runProcess(readFrame());
