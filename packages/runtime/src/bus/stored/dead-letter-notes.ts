import type { Link } from '@ipcm/protocol-base';
import { newerFormat } from '@ipcm/protocol-base';
import type { Encoded } from '../../codec/codec.ts';
import { blobsOf, type Work } from '../wire/entries.ts';

// A dead letter is JSON, cut into notes of the size that the protocol takes: `dead-<id>-<part>`.
// Part 0 holds only the count of the others. It is written last and removed first.
const VERSION = 1;
const PREFIX = 'dead-';
const MAX_PART_BYTES = 256 * 1024;

/** What is known of a dead letter, apart from the message itself. */
export interface LetterHead {
  readonly id: string;
  readonly to: string;
  readonly from: string;
  readonly attempts: number;
  /** How the service ended the last time, or why the message could not be read. */
  readonly error: string;
  /** When it was set aside, in epoch milliseconds. */
  readonly stamp: number;
}

export interface StoredLetter extends LetterHead {
  readonly entry: Work;
}

/** The payload of a stored entry, as it was when it was sent. */
export function payloadOf(entry: Work): Encoded {
  const text = JSON.stringify(entry[1]);
  return entry[2] === 0 ? text : { text, blobs: blobsOf(entry) };
}

export async function storeLetter(
  link: Link,
  letter: StoredLetter,
  maxFrameBytes: number,
): Promise<void> {
  const [kind, json, blobs, ...fields] = letter.entry;
  const entry = [
    kind,
    json,
    blobs && blobsOf(letter.entry).map((blob) => Buffer.from(blob).toString('base64')),
    ...fields,
  ];
  // As base64, so that a cut splits no character.
  const text = Buffer.from(JSON.stringify({ ...letter, entry })).toString('base64');
  const size = Math.min(maxFrameBytes, MAX_PART_BYTES);
  const parts = Math.ceil(text.length / size);
  for (let part = 1; part <= parts; part++) {
    await link.setNote(`${PREFIX}${letter.id}-${part}`, text.slice((part - 1) * size, part * size));
  }
  await link.setNote(`${PREFIX}${letter.id}-0`, JSON.stringify({ version: VERSION, parts }));
}

/** The letter with this id, or without one all letters, oldest first. */
export async function readLetters(link: Link, id?: string): Promise<StoredLetter[]> {
  const notes = await link.notes(id === undefined ? PREFIX : `${PREFIX}${id}-`);
  const letters: StoredLetter[] = [];
  for (const [key, head] of notes) {
    if (!key.endsWith('-0')) continue;
    const { version, parts } = JSON.parse(head);
    if (version > VERSION) throw newerFormat('A dead letter', version, VERSION);
    const texts = Array.from({ length: parts }, (_, index) =>
      notes.get(`${key.slice(0, -1)}${index + 1}`),
    );
    if (texts.includes(undefined)) continue;
    const letter = JSON.parse(Buffer.from(texts.join(''), 'base64').toString());
    letter.entry[2] &&= letter.entry[2].map((blob: string) => Buffer.from(blob, 'base64'));
    letters.push(letter);
  }
  return letters.sort((a, b) => a.stamp - b.stamp);
}

export async function removeLetter(link: Link, id: string): Promise<void> {
  const keys = [...(await link.notes(`${PREFIX}${id}-`)).keys()].sort();
  for (const key of keys) await link.setNote(key, undefined);
}
