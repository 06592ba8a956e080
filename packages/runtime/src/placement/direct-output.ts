import { writeSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { hasCode } from '@ipcm/protocol-base';
import { isMainThread } from '../platform/thread.ts';

const nap = new Int32Array(new SharedArrayBuffer(4));

/** Writes all of the bytes now, even to a descriptor that does not block. */
export function writeFully(fd: number, bytes: Uint8Array): void {
  for (let offset = 0; offset < bytes.length;) {
    try {
      offset += writeSync(fd, bytes, offset);
    } catch (error) {
      if (!hasCode(error, 'EAGAIN')) throw error;
      Atomics.wait(nap, 0, 0, 1);
    }
  }
}

function writeDirectly(stream: Writable, fd: number): void {
  stream._writev = (chunks, done) => {
    try {
      for (const { chunk, encoding } of chunks)
        writeFully(fd, typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk);
    } catch (error) {
      // A reader that has gone is no reason to crash.
      if (!hasCode(error, 'EPIPE')) return done(error as Error);
    }
    done();
  };
  stream._write = (chunk, encoding, done) => stream._writev!([{ chunk, encoding }], done);
}

/**
 * Node queues what a thread prints, and what a process prints to a full pipe, and drops the queue at
 * an abrupt end. This writes it at once instead.
 */
export function printDirectly(fds: { stdout: number; stderr: number }): void {
  for (const name of ['stdout', 'stderr'] as const) {
    const { get } = Object.getOwnPropertyDescriptor(process, name)!;
    if (!isMainThread() || !get) {
      writeDirectly(process[name], fds[name]);
      continue;
    }
    // Opening a process's stream takes milliseconds, and most services never print.
    Object.defineProperty(process, name, {
      get() {
        Object.defineProperty(process, name, { get });
        if (!process[name].isTTY) writeDirectly(process[name], fds[name]);
        return process[name];
      },
    });
  }
}
