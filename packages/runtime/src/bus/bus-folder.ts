import { existsSync, lstatSync, lutimesSync, mkdirSync, mkdtempSync } from 'node:fs';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { IpcmError } from '@ipcm/protocol-base';
import { real, type Timer } from '../platform/clock.ts';
import { uniqueId } from '../platform/identity.ts';
import { addLeftover, dropLeftover } from '../platform/reaper.ts';
import { summaryOf } from '../platform/report.ts';

/** Each bus that is spawned here has such a folder in the temporary one, with a file `info` in it. */
export const FOLDER_PREFIX = 'ipcm-';

const CHECK_MS = 2000;
const TOUCH_MS = 3_600_000;

/**
 * A private folder, of mode 0700, that goes when this program does. It lets `ipcm ps` find the bus, and
 * holds the store of a bus whose route we made up.
 */
export class BusFolder {
  readonly path: string;
  /** Why it could not be made. A bus that needs it only for `ipcm ps` does without. */
  readonly #failure: unknown;
  #info: string | undefined;
  #repairTimer: Timer | undefined;
  #touchedAt = real.now();
  #retainers = 0;

  constructor(path?: string) {
    const prefix = path ?? resolve(process.getBuiltinModule('node:os').tmpdir(), FOLDER_PREFIX);
    try {
      // A cleaner may have removed the temporary folder itself.
      if (!existsSync(dirname(prefix)))
        mkdirSync(dirname(prefix), { recursive: true, mode: 0o700 });
      this.path = path ?? mkdtempSync(prefix);
    } catch (error) {
      this.#failure = error;
      this.path = prefix + uniqueId();
    }
    this.#own();
  }

  /** Whether a process that may outlive us still needs the bus. */
  get isRetained(): boolean {
    return this.#retainers > 0;
  }

  checkExists(): void {
    if (!this.#failure) return;
    throw new IpcmError(
      'ERR_IPCM_UNSUPPORTED',
      `The bus needs a folder, and cannot make one in ${dirname(this.path)} (${summaryOf(this.#failure)}). Set TMPDIR to a folder that can be written, or give the bus a route in one.`,
      { cause: this.#failure },
    );
  }

  publish(info: string): void {
    this.#info = info;
    this.#repair();
  }

  /** Leaves the folder to another process. Gives the function that takes it back. */
  retain(): () => void {
    if (this.#retainers++ === 0) void this.#disown();
    return () => void (--this.#retainers === 0 && this.#own());
  }

  removeNow(): void {
    real.clearInterval(this.#repairTimer);
    this.#info = undefined;
    if (!this.#failure) rmSync(this.path, { recursive: true, force: true, maxRetries: 3 });
  }

  async remove(): Promise<void> {
    this.removeNow();
    await this.#disown();
  }

  #own(): void {
    if (this.#failure) return;
    addLeftover(`d${this.path}`);
    this.#repairTimer = real.setInterval(() => this.#repair(), CHECK_MS).unref();
  }

  #disown(): Promise<void> {
    real.clearInterval(this.#repairTimer);
    return dropLeftover(`d${this.path}`);
  }

  /** Keeps its files too young for a cleaner, and writes `info` again if one has come anyway. */
  #repair(): void {
    const { path } = this;
    try {
      if (this.#info && !this.#failure && !existsSync(join(path, 'info'))) {
        mkdirSync(path, { recursive: true, mode: 0o700 });
        // Once it was gone, another user could take its name.
        if (process.getuid && lstatSync(path).uid !== process.geteuid!()) return;
        writeFileSync(join(path, 'info'), this.#info, { mode: 0o600 });
      }
      if (real.now() - this.#touchedAt < TOUCH_MS) return;
      for (const name of ['', ...readdirSync(path, { recursive: true, encoding: 'utf8' })])
        lutimesSync(join(path, name), new Date(), new Date());
      this.#touchedAt = real.now();
    } catch {
      // The disk is full, or a file has just gone. The next round tries again.
    }
  }
}
