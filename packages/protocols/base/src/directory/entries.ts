import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode } from '../errors.ts';
import { listIfThere, readIfThere, removeIfEmpty, renameIfThere } from './files.ts';

export interface AddressEntry {
  readonly holder: string;
  readonly record: string;
  /** Names the address's own file or folder, which passes from holder to holder with kept mail. */
  readonly box: string;
  /** Until when the entry outlives its holder, in epoch milliseconds. */
  readonly keptUntil: number;
  readonly suspended: boolean;
}

/**
 * The addresses of a bus, each a folder that holds one file, named after its holder.
 *
 * No step needs a lock. A folder can be renamed only onto an empty one, so one of several claims
 * wins; and whoever removes or takes over a dead holder's file names that holder, so a late comer
 * cannot touch its successor.
 */
export class Entries {
  readonly directory: string;

  constructor(directory: string) {
    this.directory = directory;
  }

  addresses(prefix: string): string[] {
    return listIfThere(this.directory).filter((name) => name.startsWith(prefix) && name[0] !== '.');
  }

  pathOf(address: string, { holder }: AddressEntry): string {
    return join(this.directory, address, holder);
  }

  read(address: string): AddressEntry | undefined {
    for (;;) {
      const holder = listIfThere(join(this.directory, address))[0];
      if (holder === undefined) return undefined;
      const text = readIfThere(join(this.directory, address, holder));
      if (text === undefined) continue;
      const entry = parse(text, holder);
      // In the middle of a takeover the file has its new name and its old text.
      return entry.holder === holder ? entry : { ...entry, holder, suspended: true };
    }
  }

  /** False if the address has an entry. */
  create(address: string, entry: AddressEntry): boolean {
    const draft = join(this.directory, `.${entry.holder}`);
    mkdirSync(draft);
    writeFileSync(join(draft, entry.holder), JSON.stringify(entry));
    try {
      // Windows does not rename onto a folder, even an empty one.
      removeIfEmpty(join(this.directory, address));
      renameSync(draft, join(this.directory, address));
      return true;
    } catch (error) {
      rmSync(draft, { recursive: true, force: true });
      if (hasCode(error, 'ENOTEMPTY', 'EEXIST', 'EPERM')) return false;
      throw error;
    }
  }

  /** False if another claim got there first. */
  takeOver(address: string, from: string, entry: AddressEntry): boolean {
    const folder = join(this.directory, address);
    if (!renameIfThere(join(folder, from), join(folder, entry.holder))) return false;
    this.update(address, entry);
    return true;
  }

  update(address: string, entry: AddressEntry): void {
    // The draft lies outside the folder, where it would block every claim if we died now.
    const draft = join(this.directory, `.${entry.holder}`);
    writeFileSync(draft, JSON.stringify(entry));
    renameSync(draft, this.pathOf(address, entry));
  }

  /** False if the entry had passed to another holder, or was gone. */
  remove(address: string, holder: string): boolean {
    const aside = join(this.directory, `.${holder}.gone`);
    const removed = renameIfThere(join(this.directory, address, holder), aside);
    if (removed) rmSync(aside, { force: true });
    removeIfEmpty(join(this.directory, address));
    return removed;
  }
}

function parse(text: string, holder: string): AddressEntry {
  try {
    return JSON.parse(text);
  } catch {
    // A power cut can leave an empty file. Its mail may be worth keeping, so it counts as suspended.
    return { holder, record: '', box: holder, keptUntil: Number.MAX_SAFE_INTEGER, suspended: true };
  }
}
