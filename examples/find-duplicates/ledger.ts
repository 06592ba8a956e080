import { Service } from '@ipcm/runtime';
import type { Hashed } from './tasks.ts';

/** Files with the same content. A path is bytes, because a file's name need not be valid text. */
export interface Group {
  size: number;
  paths: Buffer[];
}

/** Groups files by hash. It takes one message at a time, so its state needs no lock. */
export class Ledger extends Service {
  static module = import.meta.url;
  #groups = new Map<string, Group>();

  record(files: Hashed[]): void {
    for (const { hash, size, path } of files) {
      const group = this.#groups.get(hash) ?? { size, paths: [] };
      group.paths.push(path);
      this.#groups.set(hash, group);
    }
  }

  /** Those that waste the most space come first. */
  *duplicates(): Generator<Group> {
    const groups = [...this.#groups.values()].filter(({ paths }) => paths.length > 1);
    for (const { paths } of groups) paths.sort(Buffer.compare);
    yield* groups.sort((a, b) => wasteOf(b) - wasteOf(a) || a.paths[0]!.compare(b.paths[0]!));
  }
}

export const wasteOf = ({ size, paths }: Group): number => size * (paths.length - 1);
