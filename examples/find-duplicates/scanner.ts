import { Readable } from 'node:stream';
import { type Peer, Service } from '@ipcm/runtime';
import { inBatches, withSharedSize } from './candidates.ts';
import { Hasher } from './hasher.ts';
import type { Ledger } from './ledger.ts';
import type { Hashed } from './tasks.ts';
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
    for (const entry of walk(Buffer.from(folder))) {
      if ('error' in entry) yield entry;
      else if (files.push(entry) % 100 === 1) yield { found: files.length };
    }

    const candidates = withSharedSize(files);
    const results = Readable.from(inBatches(candidates)).map(
      (batch) => this.#hasher.call.hash(batch),
      {
        concurrency: Hasher.options.concurrency,
      },
    );
    let hashed = 0;
    for await (const batch of results as AsyncIterable<(Hashed | Unreadable)[]>) {
      await this.#ledger.call.record(batch.filter((file) => 'hash' in file));
      yield* batch.filter((file) => 'error' in file);
      yield { hashed: (hashed += batch.length), of: candidates.length };
    }
  }
}
