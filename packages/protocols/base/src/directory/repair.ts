import { closeSync, fstatSync, openSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode } from '../errors.ts';
import { pause, timers } from '../timers.ts';
import { replaceFile } from './files.ts';
import { type FormatFile, isSpawnedHere, makeFolders, REMOVED_AT } from './store.ts';

const CHECK_MS = 500;
/** By then every link whose thread is not blocked has had its turn. */
const REPAIR_MS = CHECK_MS + 300;
const REMOVAL_MS = 100;
const GLANCE_MS = 20;

/** What a link has in the store. */
export interface OwnFiles {
  areWhole(): boolean;
  restore(): Promise<void>;
  warn(error: unknown): void;
}

/**
 * A cleaner of temporary folders may remove any of a store's files under a running program. Each link
 * then puts its own back, and none trusts the store until all have had time to.
 */
export class Repair {
  readonly #root: string;
  readonly #holder: string;
  readonly #own: OwnFiles;
  readonly #timer: NodeJS.Timeout;
  /** Held open, so that it still tells whether the store was removed on purpose. */
  #format!: { fd: number; inode: number; content: FormatFile };
  /** What is left of the others' time. It is counted down, since a test may have stopped the clock. */
  #othersNeed = 0;
  #repairing: Promise<void> | undefined;
  #state: 'kept' | 'awaited' | 'closed' = 'kept';

  constructor(root: string, holder: string, own: OwnFiles) {
    this.#root = root;
    this.#holder = holder;
    this.#own = own;
    this.#openFormat();
    this.#timer = timers.setInterval(() => void this.check(), CHECK_MS).unref();
  }

  /** A promise only if the store is being mended. It never rejects. */
  check(): Promise<void> | undefined {
    if (this.#repairing) return this.#repairing;
    if (this.isWhole()) return undefined;
    return (this.#repairing = this.#repair()
      .catch((error) => void (this.#state === 'closed' || this.#own.warn(error)))
      .finally(() => (this.#repairing = undefined)));
  }

  /** Also true once there is nothing more to mend. */
  isWhole(): boolean {
    if (this.#state === 'closed') return true;
    if (this.#inode() === this.#format.inode && this.#own.areWhole()) return this.#othersNeed <= 0;
    return fstatSync(this.#format.fd).mtimeMs === REMOVED_AT;
  }

  close(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    timers.clearInterval(this.#timer);
    closeSync(this.#format.fd);
  }

  async #repair(): Promise<void> {
    while (!this.isWhole()) {
      const inode = this.#inode();
      if (inode === undefined || !this.#own.areWhole()) {
        if (!(await this.#restore())) return;
      } else if (inode === this.#format.inode) {
        const ms = Math.min(this.#othersNeed, REMOVAL_MS);
        await pause(ms);
        this.#othersNeed -= ms;
      } else {
        const { fd } = this.#format;
        this.#openFormat();
        closeSync(fd);
      }
    }
  }

  /** False if the store is gone for good. */
  async #restore(): Promise<boolean> {
    // Whoever is removing files may not be done, and would fail on a folder that fills again.
    if (this.#inode('.')) await pause(REMOVAL_MS);
    if (this.isWhole()) return true;
    if (!isSpawnedHere(this.#root) && !this.#inode('.') && !(await this.#isRebuilt())) return false;
    this.#state = 'kept';
    makeFolders(this.#root);
    const text = JSON.stringify({ ...this.#format.content, repairedAt: timers.now() });
    replaceFile(join(this.#root, 'format'), text, this.#holder);
    await this.#own.restore();
    return true;
  }

  // A program that ends abruptly has its private store removed for it, without a word. So a store that
  // is wholly gone is brought back only by a program that spawned it, and the others wait, once.
  async #isRebuilt(): Promise<boolean> {
    if (this.#state === 'awaited') return false;
    this.#state = 'awaited';
    const { maker } = this.#format.content;
    for (let waited = 0; waited < REPAIR_MS && maker && runs(maker); waited += GLANCE_MS) {
      await pause(GLANCE_MS);
      if (this.#inode()) return this.#state === 'awaited';
    }
    return false;
  }

  #inode(name = 'format'): number | undefined {
    try {
      return statSync(join(this.#root, name)).ino;
    } catch {
      return undefined;
    }
  }

  #openFormat(): void {
    const fd = openSync(join(this.#root, 'format'), 'r');
    this.#format = { fd, inode: fstatSync(fd).ino, content: JSON.parse(readFileSync(fd, 'utf8')) };
    const age = timers.now() - (this.#format.content.repairedAt ?? -Infinity);
    this.#othersNeed = age < 0 ? 0 : REPAIR_MS - age;
  }
}

function runs(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return hasCode(error, 'EPERM');
  }
}
