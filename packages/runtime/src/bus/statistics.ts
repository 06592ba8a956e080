import { IpcmError, type Link } from '@ipcm/protocol-base';
import { holding } from '../platform/keep-alive.ts';
import { printable } from '../platform/report.ts';
import { prefixOf } from './names/addresses.ts';

/** How many plain messages a peer has sent to and read from each other peer, by name. */
export interface Stats {
  sent: Record<string, number>;
  read: Record<string, number>;
}

type Counts = [name: string, count: number][];

const PREFIX = 'stats-';

export class MessageCounts {
  readonly sent = new Map<string, number>();
  readonly read = new Map<string, number>();

  count(side: 'sent' | 'read', name: string, count = 1): void {
    this[side].set(name, (this[side].get(name) ?? 0) + count);
  }

  get stats(): Stats {
    return { sent: Object.fromEntries(this.sent), read: Object.fromEntries(this.read) };
  }

  /** Each instance has a note of its own, so no two writers meet. */
  async write(link: Link, name: string, instance: string): Promise<void> {
    const note = JSON.stringify({ version: 1, name, sent: [...this.sent], read: [...this.read] });
    await holding(link.setNote(PREFIX + prefixOf(name) + instance, note));
  }
}

/** What the holders of one name, or of every name, have written, summed by name. */
export async function readCounts(link: Link, name?: string): Promise<Map<string, MessageCounts>> {
  const totals = new Map<string, MessageCounts>();
  for (const text of (
    await holding(link.notes(PREFIX + (name === undefined ? '' : prefixOf(name))))
  ).values()) {
    const note: { name: string; sent: Counts; read: Counts } = JSON.parse(text);
    const counts = totals.get(note.name) ?? new MessageCounts();
    totals.set(note.name, counts);
    for (const side of ['sent', 'read'] as const)
      for (const [peer, count] of note[side]) counts.count(side, peer, count);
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
