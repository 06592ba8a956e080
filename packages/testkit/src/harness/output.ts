import { writeSync } from 'node:fs';

/** Where a formatter prints. Each call is one line. */
export interface Output {
  stdout(line: string): void;
  stderr(line: string): void;
}

const FULL_PIPE_PAUSE_MS = 1;
let encoding: BufferEncoding = 'utf8';

/** Sets the encoding of all that is printed from now on. The default is UTF-8. */
export function setEncoding(name: BufferEncoding): void {
  if (!Buffer.isEncoding(name)) throw new TypeError(`${name} is not an encoding. Try 'utf8'.`);
  encoding = name;
}

export const output: Output = {
  stdout: (line) => print(1, line),
  stderr: (line) => print(2, line),
};

// `process.stdout` may queue what it is given, and loses the queue at exit.
function print(fd: number, line: string): void {
  let rest = Buffer.from(`${representable(line)}\n`, encoding);
  while (rest.length > 0) {
    try {
      rest = rest.subarray(writeSync(fd, rest));
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EPIPE') return;
      if (code !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_PAUSE_MS);
    }
  }
}

// A one-byte encoding keeps a character's low byte, which would turn U+010A into a line break.
function representable(line: string): string {
  return /^(latin1|binary|ascii)$/i.test(encoding) ? line.replace(/[^ -\xff]/gu, '?') : line;
}
