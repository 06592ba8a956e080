import { IpcmError, type Link, newerFormat } from '@ipcm/protocol-base';
import { holding } from '../platform/keep-alive.ts';
import { printable } from '../platform/report.ts';
import { isCallerName, prefixOf } from './names/addresses.ts';
import type { Sender } from './wire/frames.ts';

/** How many plain messages a peer has sent to and read from each other peer, by name. */
export interface Stats {
  sent: Record<string, number>;
  read: Record<string, number>;
}

type Counts = [name: string, count: number][];

interface Note {
  readonly version: number;
  readonly name: string;
  readonly sent: Counts;
  readonly read: Counts;
  /** Its writer has left, so the next holder of the name may take it in. */
  readonly closed?: boolean;
  /** The keys of the notes that it has taken in, which may not have been removed yet. */
  readonly includes?: string[];
}

const VERSION = 1;
const PREFIX = 'stats-';
const MAX_MERGED_LENGTH = 16 * 1024;

export class MessageCounts {
  readonly sent = new Map<string, number>();
  readonly read = new Map<string, number>();
  /** The notes of earlier holders that this one's note has taken in. */
  #merged = new Map<string, Note>();

  count(side: 'sent' | 'read', name: string, count = 1): void {
    this[side].set(name, (this[side].get(name) ?? 0) + count);
  }

  add(counts: Record<'sent' | 'read', Iterable<[string, number]>>): this {
    for (const side of ['sent', 'read'] as const)
      for (const [peer, count] of counts[side])
        if (!isCallerName(peer)) this.count(side, peer, count);
    return this;
  }

  get isEmpty(): boolean {
    return this.sent.size + this.read.size === 0;
  }

  get stats(): Stats {
    return { sent: Object.fromEntries(this.sent), read: Object.fromEntries(this.read) };
  }

  /**
   * Each instance has a note of its own, so no two writers meet. The one that holds the name takes in
   * the notes of those that have left, so they do not pile up. Handles have no name, and leave none.
   */
  async write(
    link: Link,
    { name, instance }: Sender,
    { isLast, holdsName }: { isLast: boolean; holdsName: boolean },
  ): Promise<void> {
    if (isCallerName(name)) return;
    const { current, replaced } = holdsName ? await readNotes(link, name) : NO_NOTES;
    const textOf = (merged: Map<string, Note>, includes: string[]): string => {
      const { sent, read } = [this, ...merged.values()].reduce<MessageCounts>(
        (sum, counts) => sum.add(counts),
        new MessageCounts(),
      );
      const counts = { name, sent: [...sent], read: [...read], closed: isLast, includes };
      return JSON.stringify({ version: VERSION, ...counts } satisfies Note);
    };
    const left = [...current].filter(([, note]) => note.closed && note.version <= VERSION);
    const merged = new Map([...this.#merged, ...left]);
    if (textOf(merged, []).length <= MAX_MERGED_LENGTH) this.#merged = merged;
    const spent = [...this.#merged.keys(), ...replaced];
    await holding(link.setNote(PREFIX + prefixOf(name) + instance, textOf(this.#merged, spent)));
    for (const key of holdsName ? spent : []) await holding(link.setNote(key, undefined));
  }
}

const NO_NOTES = { current: new Map<string, Note>(), replaced: [] as string[] };

async function readNotes(link: Link, name?: string): Promise<typeof NO_NOTES> {
  const texts = await holding(link.notes(PREFIX + (name === undefined ? '' : prefixOf(name))));
  const current = new Map<string, Note>([...texts].map(([key, text]) => [key, JSON.parse(text)]));
  const included = [...current.values()].flatMap((note) => note.includes ?? []);
  return { current, replaced: included.filter((key) => current.delete(key)) };
}

/** What the holders of one name, or of every name, have written, summed by name. */
export async function readCounts(link: Link, name?: string): Promise<Map<string, MessageCounts>> {
  const totals = new Map<string, MessageCounts>();
  for (const note of (await readNotes(link, name)).current.values()) {
    if (note.version > VERSION) throw newerFormat('A count of messages', note.version, VERSION);
    if (!isCallerName(note.name))
      totals.set(note.name, (totals.get(note.name) ?? new MessageCounts()).add(note));
  }
  return totals;
}

export function checkCounts(totals: Map<string, MessageCounts>): void {
  const faults = new Set<string>();
  const compare = (from: string, to: string): void => {
    const sent = totals.get(from)?.sent.get(to) ?? 0;
    const read = totals.get(to)?.read.get(from) ?? 0;
    if (sent !== read)
      faults.add(`${printable(from)} sent ${sent} to ${printable(to)}, which read ${read}`);
  };
  for (const [name, { sent, read }] of totals) {
    for (const to of sent.keys()) compare(name, to);
    for (const from of read.keys()) compare(from, name);
  }
  if (faults.size > 0)
    throw new IpcmError(
      'ERR_IPCM_UNHANDLED',
      `The counts of messages do not agree: ${[...faults].join('; ')}.`,
    );
}
