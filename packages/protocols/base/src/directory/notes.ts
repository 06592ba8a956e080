import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { listIfThere, readIfThere, replaceFile } from './files.ts';

/** The notes of a bus, a file each, as one holder reads and writes them. */
export class Notes {
  readonly #directory: string;
  readonly #holder: string;
  readonly #own: Map<string, string> | undefined;

  /** `remembers` is for a bus whose notes are of use only while it runs. */
  constructor(directory: string, holder: string, remembers: boolean) {
    this.#directory = directory;
    this.#holder = holder;
    this.#own = remembers ? new Map() : undefined;
  }

  set(key: string, text: string | undefined): void {
    const path = join(this.#directory, key);
    if (text === undefined) {
      this.#own?.delete(key);
      rmSync(path, { force: true });
    } else {
      this.#own?.set(key, text);
      replaceFile(path, text, this.#holder);
    }
  }

  read(prefix: string): Map<string, string> {
    const notes = new Map<string, string>();
    for (const key of listIfThere(this.#directory)) {
      if (key[0] === '.' || !key.startsWith(prefix)) continue;
      const text = readIfThere(join(this.#directory, key));
      if (text !== undefined) notes.set(key, text);
    }
    return notes;
  }

  /** Writes again those that were set here, and that a cleaner has removed. */
  restore(): void {
    for (const [key, text] of this.#own ?? []) {
      const path = join(this.#directory, key);
      if (!existsSync(path)) replaceFile(path, text, this.#holder);
    }
  }
}
