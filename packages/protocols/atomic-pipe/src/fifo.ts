import { execFile } from 'node:child_process';
import { constants, openSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { promisify } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { IpcmError } from '@ipcm/protocol-base';

/** Node cannot make a FIFO, so the system's `mkfifo` does. */
export async function makeFifo(path: string): Promise<void> {
  // A service may be given an environment with any PATH, or none.
  const env = { PATH: ['/usr/bin', '/bin', process.env.PATH].filter(Boolean).join(':') };
  try {
    await promisify(execFile)('mkfifo', ['-m', '600', '--', path], { env });
  } catch (cause) {
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      `atomic-pipe could not make a FIFO (${(cause as Error).message.trim()}). It needs the mkfifo ` +
        'program and a file system that has FIFOs, which Windows lacks. Use unix-socket instead.',
      { cause },
    );
  }
}

/** Opens a FIFO without waiting for its other end, for a `net.Socket` to own and close. */
export async function openFifo(path: string, access: number): Promise<number> {
  const flags = access | constants.O_NONBLOCK;
  return isMainThread ? openSync(path, flags) : release(await open(path, flags));
}

// A worker thread remembers what `openSync` gave, and closes those numbers when it ends. By then the
// socket has closed them too, and they may be another thread's. Node has no public way to give up
// a descriptor, but the native side of a FileHandle can.
async function release(file: FileHandle): Promise<number> {
  const { fd } = file;
  for (const key of Object.getOwnPropertySymbols(file)) {
    const native = Reflect.get(file, key) as { releaseFD?(): void } | null | undefined;
    if (!native?.releaseFD) continue;
    native.releaseFD();
    return fd;
  }
  await file.close();
  throw new IpcmError(
    'ERR_IPCM_UNSUPPORTED',
    `atomic-pipe cannot run in a worker thread of Node ${process.version}. Use unix-socket instead.`,
  );
}
