import { Readable } from 'node:stream';
import { IpcmError, type Peer, Service } from '@ipcm/runtime';
import { Hasher } from './hasher.ts';
import type { Ledger } from './ledger.ts';
import { type File, type Unreadable, walk } from './walk.ts';

export type Progress = { found: number } | { hashed: number; of: number } | Unreadable;

/** Walks a folder, and tells the ledger the hash of each file that may have a twin. */
export class Scanner extends Service {
  static module = import.meta.url;
  // A large file on a slow disk takes as long as it takes.
  static options = { timeout: 0 };

  #ledger!: Peer<Ledger>;
  #hasher!: Peer<Hasher>;

  async on_start(): Promise<void> {
    this.#ledger = this.ctx.peer<Ledger>('ledger');
    // A nested service ends with its parent, however the parent ends.
    this.#hasher = await this.ctx.start(Hasher, { name: 'hasher', timeout: 0 });
  }

  /** A generator is a stream to its caller, and runs only a little ahead of it. */
  async *scan(folder: string): AsyncGenerator<Progress> {
    const files: File[] = [];
    for (const entry of walk(Buffer.from(folder)))
      yield 'error' in entry ? entry : { found: files.push(entry) };

    const candidates = withSharedSize(files);
    const outcomes = Readable.from(candidates).map((file) => this.#record(file), {
      concurrency: Hasher.options.concurrency,
    });
    let hashed = 0;
    for await (const outcome of outcomes) {
      if ('error' in outcome) yield outcome;
      yield { hashed: ++hashed, of: candidates.length };
    }
  }

  async #record(file: File): Promise<File | Unreadable> {
    try {
      const hash = await this.#hasher.call.hash(file.path);
      await this.#ledger.call.record(hash, file.size, file.path);
      return file;
    } catch (error) {
      // A service that has died is no reason to blame the file.
      if (error instanceof IpcmError) throw error;
      return { path: file.path, error: error as Error };
    }
  }
}

/** A file whose size is unique has no twin, and need not be read. */
function withSharedSize(files: File[]): File[] {
  const counts = new Map<number, number>();
  for (const { size } of files) counts.set(size, (counts.get(size) ?? 0) + 1);
  return files.filter(({ size }) => counts.get(size)! > 1);
}
