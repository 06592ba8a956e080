import { mkdirSync, renameSync, unlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { hasCode, type Inbox, IpcmError, type Mail } from '@ipcm/protocol-base';
import { Backlog } from './backlog.ts';
import type { Box } from './box.ts';
import type { Reserve } from './reserve.ts';
import { readSealed, writeSealed } from './sealed-file.ts';

// Bounds the memory of one `take`, and the time for which it holds the event loop.
const TAKE_BYTES = 8 * 1024 * 1024;

/** Reads and acknowledges the mail in a link's own box. */
export class Mailbox {
  bookmark: string | undefined;
  readonly #box: Box;
  readonly #damagedFolder: string;
  readonly #inbox: Inbox;
  readonly #backlog: Backlog;
  readonly #reserve: Reserve;

  constructor(box: Box, damagedFolder: string, reserve: Reserve, inbox: Inbox) {
    this.#reserve = reserve;
    this.#box = box;
    this.#damagedFolder = damagedFolder;
    this.#inbox = inbox;
    this.#backlog = new Backlog(() => box.list());
    this.bookmark = this.#read(box.bookmark)?.toString();
  }

  take(limit: number): Mail[] {
    const mail: Mail[] = [];
    let bytes = 0;
    try {
      while (mail.length < limit && bytes < TAKE_BYTES) {
        if (mail.length > 0 && !this.#backlog.isStocked) break;
        const name = this.#backlog.peek();
        if (name === undefined) break;
        const frame = this.#read(join(this.#box.mail, name));
        this.#backlog.advance();
        if (frame) mail.push({ frame, receipt: name });
        bytes += frame?.length ?? 0;
      }
    } catch (error) {
      // What has been read counts as given. The next call meets the trouble again.
      if (mail.length === 0) throw error;
    }
    return mail;
  }

  ack(names: string[], bookmark: string): void {
    for (const name of names) {
      try {
        unlinkSync(join(this.#box.mail, name));
      } catch (error) {
        if (!hasCode(error, 'ENOENT')) throw error;
      }
      this.#backlog.forget(name);
    }
    if (bookmark === this.bookmark) return;
    const write = (): void =>
      writeSealed(this.#box.bookmark, Buffer.from(bookmark), this.#box.draft);
    // A bookmark only spares the next holder repeats, so a full disk is drained without it.
    if (this.#reserve.spend(write)) this.bookmark = bookmark;
  }

  #read(path: string): Buffer | undefined {
    const content = readSealed(path);
    if (content === 'damaged') this.#setAside(path);
    return typeof content === 'string' ? undefined : content;
  }

  #setAside(path: string): void {
    const aside = join(this.#damagedFolder, `${basename(this.#box.path)}-${basename(path)}`);
    mkdirSync(this.#damagedFolder, { recursive: true });
    renameSync(path, aside);
    const message = `A damaged file was not delivered, and has been set aside as ${aside}.`;
    this.#inbox.warn(new IpcmError('ERR_IPCM_BAD_STORE', message));
  }
}
