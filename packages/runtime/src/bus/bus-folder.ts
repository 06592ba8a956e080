import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { addLeftover, dropLeftover } from '../platform/reaper.ts';

/** Each bus that is spawned here has such a folder in the temporary one, with a file `info` in it. */
export const FOLDER_PREFIX = 'ipcm-';

/**
 * A private folder, of mode 0700, that goes when this program does. It lets `ipcm ps` find the bus, and
 * holds the store of a bus whose route we made up.
 */
export class BusFolder {
  readonly path: string;
  #retainers = 0;

  constructor(
    path = mkdtempSync(resolve(process.getBuiltinModule('node:os').tmpdir(), FOLDER_PREFIX)),
  ) {
    this.path = path;
    addLeftover(`d${path}`);
  }

  /** Whether a process that may outlive us still needs the bus. */
  get isRetained(): boolean {
    return this.#retainers > 0;
  }

  publish(info: string): void {
    writeFileSync(join(this.path, 'info'), info, { mode: 0o600 });
  }

  /** Leaves the folder to another process. Gives the function that takes it back. */
  retain(): () => void {
    if (this.#retainers++ === 0) void dropLeftover(`d${this.path}`);
    return () => void (--this.#retainers === 0 && addLeftover(`d${this.path}`));
  }

  removeNow(): void {
    rmSync(this.path, { recursive: true, force: true, maxRetries: 3 });
  }

  async remove(): Promise<void> {
    this.removeNow();
    await dropLeftover(`d${this.path}`);
  }
}
