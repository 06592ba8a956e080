import { appendFileSync, closeSync, constants, existsSync, fstatSync, openSync } from 'node:fs';
import { readdirSync, readSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { HarnessEvent } from '../event.ts';
import { ifPresent } from '../run-directory.ts';
import { Driver } from './driver.ts';
import { seal, unseal } from './envelope.ts';

const SUFFIX = '.events';

interface Log {
  readonly fd: number;
  offset: number;
}

/** One file a hub, to which every sender appends. A result is safe once `send` has returned. */
export default class FileDriver extends Driver {
  readonly name = 'files';
  readonly module = import.meta.url;
  readonly settings: string;
  readonly #logs = new Map<string, Log>();

  constructor(directory: string) {
    super();
    this.settings = directory;
  }

  isViable(): boolean {
    return existsSync(this.settings);
  }

  addHub(hubId: string): void {
    const path = this.#pathOf(hubId);
    if (existsSync(path)) this.abortTrace(`The hub ${hubId} was added twice.`);
    const fd = ifPresent(() => openSync(path, 'wx+'));
    this.#logs.set(hubId, { fd: fd ?? this.abort('The run is over.'), offset: 0 });
  }

  dropHub(hubId: string): void {
    const log = this.#logOf(hubId);
    // First unlink, then look. A sender does the reverse, so one of the two sees a late event.
    unlinkSync(this.#pathOf(hubId));
    const unread = unreadIn(log).toString();
    closeSync(log.fd);
    this.#logs.delete(hubId);
    if (unread) this.abort(`The hub ${hubId} ended with an unread or damaged event: ${unread}`);
  }

  send(hubId: string, event: HarnessEvent, global = false): void {
    const line = `${seal(event)}\n`;
    if (global) {
      for (const id of this.hubIds()) append(this.#pathOf(id), line);
    } else if (!append(this.#pathOf(hubId), line)) {
      this.abort(`The hub ${hubId} is gone, and cannot take ${JSON.stringify(event)}`);
    }
  }

  cull(hubId: string): HarnessEvent[] {
    const log = this.#logOf(hubId);
    const unread = unreadIn(log);
    // What follows the last line break is still being written.
    const length = unread.lastIndexOf('\n') + 1;
    log.offset += length;
    try {
      return unread.toString('utf8', 0, length).split('\n').slice(0, -1).map(unseal);
    } catch (error) {
      this.abort((error as Error).message);
    }
  }

  /** The hubs of every process and thread. */
  hubIds(): string[] {
    const logs = readdirSync(this.settings).filter((file) => file.endsWith(SUFFIX));
    return logs.map((file) => decodeURIComponent(file.slice(0, -SUFFIX.length)));
  }

  #logOf(hubId: string): Log {
    return (
      this.#logs.get(hubId) ??
      this.abortTrace(
        `Only the process and thread that added the hub ${hubId} may read or drop it.`,
      )
    );
  }

  #pathOf(hubId: string): string {
    return join(this.settings, encodeURIComponent(hubId) + SUFFIX);
  }
}

function append(path: string, line: string): boolean {
  const fd = ifPresent(() => openSync(path, constants.O_WRONLY | constants.O_APPEND));
  if (fd === undefined) return false;
  try {
    appendFileSync(fd, line);
  } finally {
    closeSync(fd);
  }
  return existsSync(path);
}

function unreadIn({ fd, offset }: Log): Buffer {
  const bytes = Buffer.allocUnsafe(Math.max(0, fstatSync(fd).size - offset));
  return bytes.subarray(0, readSync(fd, bytes, 0, bytes.length, offset));
}
