import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode } from '@ipcm/protocol-base';

const MAIL_NAME = /^\d{15}-\d{20}-[\w-]+$/;

/** The folder of one address. */
export class Box {
  readonly path: string;
  /** A file for each frame, under names that sort in the order of sending. */
  readonly mail: string;
  readonly bookmark: string;
  /** Where the holder writes a file before renaming it. The next holder writes over a leftover. */
  readonly draft: string;

  constructor(path: string) {
    this.path = path;
    this.mail = join(path, 'mail');
    this.bookmark = join(path, 'bookmark');
    this.draft = join(path, 'draft');
  }

  /** The names of the mail, oldest first. */
  list(): string[] {
    try {
      return readdirSync(this.mail)
        .filter((name) => MAIL_NAME.test(name))
        .sort();
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return [];
      throw error;
    }
  }
}

/**
 * Names one sender's files in one box. The wall clock orders them across reboots, and the monotonic
 * clock, which all processes share, within a millisecond.
 */
export class MailNames {
  readonly #sender: string;
  #milliseconds = 0;
  #nanoseconds = 0n;

  constructor(box: Box, sender: string) {
    this.#sender = sender;
    // If the clock has been set back, new mail must still sort after what is waiting.
    const newest = Number.parseInt(box.list().at(-1) ?? '0', 10);
    if (newest > Date.now()) this.#milliseconds = newest + 1;
  }

  next(): string {
    const now = process.hrtime.bigint();
    this.#nanoseconds = now > this.#nanoseconds ? now : this.#nanoseconds + 1n;
    this.#milliseconds = Math.max(this.#milliseconds, Date.now());
    const milliseconds = `${this.#milliseconds}`.padStart(15, '0');
    return `${milliseconds}-${`${this.#nanoseconds}`.padStart(20, '0')}-${this.#sender}`;
  }
}
