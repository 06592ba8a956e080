import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import {
  DirectoryLink,
  hasCode,
  type Inbox,
  type Mail,
  noSuchPeer,
  type PeerDirectory,
} from '@ipcm/protocol-base';
import { Box, MailNames } from './box.ts';
import { Mailbox } from './mailbox.ts';
import { Reserve } from './reserve.ts';
import { writeSealed } from './sealed-file.ts';
import { watchFolder } from './watch-folder.ts';

interface Destination {
  readonly box: Box;
  readonly names: MailNames;
  /** To the live holder. Without one, each send must check that the box is still kept. */
  socket?: Socket;
}

/** File calls are synchronous: each takes microseconds, far less than a trip to the thread pool. */
export class FileLink extends DirectoryLink {
  readonly bookmark: string | undefined;
  readonly #holder: string;
  readonly #box: Box;
  readonly #mailbox: Mailbox;
  readonly #reserve: Reserve;
  readonly #inbox: Inbox;
  #stopWatching = (): void => {};
  readonly #destinations = new Map<string, Destination>();

  constructor(directory: PeerDirectory, root: string, holder: string, inbox: Inbox) {
    super(directory);
    this.#holder = holder;
    this.#box = new Box(directory.box);
    this.#reserve = new Reserve(root);
    this.#mailbox = new Mailbox(this.#box, join(root, 'damaged'), this.#reserve, inbox);
    this.bookmark = this.#mailbox.bookmark;
    this.#inbox = inbox;
    this.watchMail();
  }

  /** Again if the box has been removed and made anew. */
  watchMail(): void {
    this.#stopWatching();
    this.#stopWatching = watchFolder(this.#box.mail, this.#inbox);
    this.#inbox.wake();
  }

  send(address: string, frame: Uint8Array): Promise<void> | void {
    const destination = this.#destinations.get(address);
    if (destination?.socket?.destroyed === false && this.#deliver(destination, frame)) return;
    return this.#findAndDeliver(address, frame);
  }

  async take(limit: number): Promise<Mail[]> {
    return this.#mailbox.take(limit);
  }

  async ack(receipts: unknown[], bookmark: string): Promise<void> {
    this.#mailbox.ack(receipts as string[], bookmark);
  }

  override async setNote(key: string, text: string | undefined): Promise<void> {
    this.#reserve.releaseIfNeeded();
    await super.setNote(key, text);
  }

  close(keepFor: number): Promise<void> {
    this.#stopWatching();
    if (keepFor > 0) this.#reserve.releaseIfNeeded();
    return this.directory.close(keepFor);
  }

  /** False if the box is gone. */
  #deliver({ box, names }: Destination, frame: Uint8Array): boolean {
    try {
      this.#reserve.spare(() => writeSealed(join(box.mail, names.next()), frame, this.#box.draft));
      return true;
    } catch (error) {
      if (hasCode(error, 'ENOENT') && !existsSync(box.mail)) return false;
      throw error;
    }
  }

  async #findAndDeliver(address: string, frame: Uint8Array): Promise<void> {
    const holder = await this.directory.reach(address);
    const path = holder?.box ?? (await this.directory.boxOf(address));
    if (path !== undefined) {
      const destination = this.#destinationAt(address, path);
      if (holder && destination.socket !== holder.socket) {
        destination.socket = holder.socket.once('close', () => {
          if (this.#destinations.get(address)?.socket?.destroyed)
            this.#destinations.delete(address);
        });
      }
      if (this.#deliver(destination, frame)) return;
    }
    this.#destinations.delete(address);
    throw noSuchPeer(address);
  }

  #destinationAt(address: string, path: string): Destination {
    const known = this.#destinations.get(address);
    if (known?.box.path === path) return known;
    const box = new Box(path);
    const destination = { box, names: new MailNames(box, this.#holder) };
    this.#destinations.set(address, destination);
    return destination;
  }
}
