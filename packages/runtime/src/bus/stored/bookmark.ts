import { newerFormat } from '@ipcm/protocol-base';

const VERSION = 1;
// The contract allows 16 KiB. What is left out only costs repeats.
const MAX_LENGTH = 16_000;
const MOST_WHEN_SHORTENED = { batches: 128, tries: 48 };

/** How often an entry has been begun, and how many of those tries did not end in a crash of its making. */
export type Tries = [attempts: number, excused: number];

/** What one holder of a mailbox leaves for the next. */
export interface Bookmark {
  version: number;
  /** For each batch that was begun and not acknowledged: how many of its first entries are done. */
  done: Record<string, number>;
  /** The later ones that are done too, as pairs of a first index and the index after the last. */
  alsoDone: Record<string, number[]>;
  /** The batches whose other entries may have been running when the holder ended. */
  suspects: string[];
  /** The unfinished entries that have been tried before, the last to be begun last. */
  tries: Record<string, Tries>;
  /** A dead letter has taken the blame for the crash that made the suspects. */
  blamed?: boolean;
  error?: string;
  /** Set by a client that has suspended itself; null stands for no expiry. */
  suspendedFor?: number | null;
}

export function readBookmark(text: string | undefined): Bookmark {
  // Earlier releases counted the tries of one entry only.
  const { trying, ...found } = text ? JSON.parse(text) : ({} as { trying?: never });
  const bookmark = { version: VERSION, done: {}, alsoDone: {}, suspects: [], tries: {}, ...found };
  if (bookmark.version > VERSION) throw newerFormat('This mailbox', bookmark.version, VERSION);
  if (trying) bookmark.tries = { [trying.id]: [trying.tries, bookmark.blamed ? 1 : 0] };
  return bookmark;
}

export function bookmarkText(bookmark: Bookmark): string {
  const text = JSON.stringify(bookmark);
  if (text.length <= MAX_LENGTH) return text;
  const last = (record: object, count: number): object =>
    Object.fromEntries(Object.entries(record).slice(-count));
  const { batches, tries } = MOST_WHEN_SHORTENED;
  return JSON.stringify({
    ...bookmark,
    done: last(bookmark.done, batches),
    alsoDone: {},
    suspects: bookmark.suspects.slice(-batches),
    tries: last(bookmark.tries, tries),
  });
}
