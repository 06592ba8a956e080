import { openSync, writeSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { hasCode } from '@ipcm/protocol-base';
import { isMainThread } from '../platform/thread.ts';

/** The descriptors to which a thread prints. */
export interface Outputs {
  readonly stdout: number;
  readonly stderr: number;
}

let outputs: Outputs | undefined;

// In its cluster mode pm2 replaces `write`, and the descriptors lead to its own log, not the program's.
function pm2Log(stream: Writable, path: string | undefined): number | undefined {
  const { exec_mode, pm_log_path, disable_logs } = process.env;
  if (exec_mode !== 'cluster_mode' || disable_logs === 'true' || !Object.hasOwn(stream, 'write'))
    return undefined;
  const file = [path, pm_log_path].find((each) => each && !/^(\/dev\/null|NULL)$/.test(each));
  try {
    return file ? openSync(file, 'a') : undefined;
  } catch {
    return undefined;
  }
}

/** Where this thread's output ends up, and so where its children's should. */
export function ownOutputs(): Outputs {
  const { pm_out_log_path: out, pm_err_log_path: err } = process.env;
  return (outputs ??= {
    stdout: (out && pm2Log(process.stdout, out)) || 1,
    stderr: (err && pm2Log(process.stderr, err)) || 2,
  });
}

const nap = new Int32Array(new SharedArrayBuffer(4));

/** Writes all of the bytes now, even to a descriptor that does not block, unless their reader has gone. */
export function writeFully(fd: number, bytes: Uint8Array): void {
  for (let offset = 0; offset < bytes.length;) {
    try {
      offset += writeSync(fd, bytes, offset);
    } catch (error) {
      if (hasCode(error, 'EPIPE', 'ECONNRESET', 'EIO', 'EOF')) return;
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
      return done(error as Error);
    }
    done();
  };
  stream._write = (chunk, encoding, done) => stream._writev!([{ chunk, encoding }], done);
}

/**
 * Node queues what a thread prints, and what a process prints to a full pipe, and drops the queue at
 * an abrupt end. This writes it at once instead.
 */
export function printDirectly(fds: Outputs): void {
  outputs = fds;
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
        // A terminal is written at once anyway, and fails only when it has gone.
        if (process[name].isTTY) process[name].on('error', () => {});
        else writeDirectly(process[name], fds[name]);
        return process[name];
      },
    });
  }
}
