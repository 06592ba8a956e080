import { existsSync, mkdirSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode, IpcmError } from '@ipcm/protocol-base';

// Several files, as a disk can also run out of inodes.
const FILES = 32;
const FILE_BYTES = 8 * 1024;

const isFull = (error: unknown): boolean => hasCode(error, 'ENOSPC', 'EDQUOT');

/**
 * Room on the disk that mail may not take. It is given up when the disk is full, so that a reader can
 * still claim its address and store its bookmark, and nothing is sent until it has been taken again.
 */
export class Reserve {
  readonly #root: string;
  readonly #folder: string;
  readonly #lastFile: string;

  constructor(root: string) {
    this.#root = root;
    this.#folder = join(root, 'reserve');
    this.#lastFile = join(this.#folder, String(FILES));
  }

  /** Writes mail, or throws if that would take the reserve. */
  spare(write: () => void): void {
    try {
      if (!existsSync(this.#lastFile)) this.#take();
      write();
    } catch (error) {
      if (!isFull(error)) throw error;
      this.#release();
      const message = `The disk of ${this.#root} is full. Let the readers catch up, or make room.`;
      throw new IpcmError('ERR_IPCM_UNREACHABLE', message, { cause: error });
    }
  }

  /** Writes something else, with the reserve if need be. False if even that is too little. */
  spend(write: () => void): boolean {
    for (let tries = 0; tries < 2; tries++) {
      try {
        write();
        return true;
      } catch (error) {
        if (!isFull(error)) throw error;
        this.#release();
      }
    }
    return false;
  }

  /** For work that cannot simply be tried again. */
  releaseIfNeeded(): void {
    if (!existsSync(this.#lastFile)) return;
    const { bsize, blocks, bavail, files, ffree } = statfsSync(this.#root);
    // A file system without a limit gives a total of 0.
    if ((blocks > 0 && bavail * bsize < FILES * FILE_BYTES) || (files > 0 && ffree < FILES))
      this.#release();
  }

  #take(): void {
    const filling = Buffer.alloc(FILE_BYTES);
    try {
      if (!existsSync(this.#folder)) mkdirSync(this.#folder);
      for (let file = 1; file <= FILES; file++)
        writeFileSync(join(this.#folder, String(file)), filling);
    } catch (error) {
      // Another sender is at it too, or the bus is gone, which the write will find out.
      if (!hasCode(error, 'EEXIST', 'ENOENT')) throw error;
    }
  }

  #release(): void {
    for (let file = FILES; file > 0; file--)
      rmSync(join(this.#folder, String(file)), { force: true });
  }
}
