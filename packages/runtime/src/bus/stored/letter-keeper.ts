import { pause } from '../../platform/clock.ts';
import { diagnostics } from '../../platform/diagnostics.ts';
import { holding } from '../../platform/keep-alive.ts';
import { summaryOf, warn } from '../../platform/report.ts';
import { type Connection, RETRY_MS } from '../connection.ts';
import { type StoredLetter, storeLetter } from './dead-letter-notes.ts';

/**
 * Stores a dead letter for the reader of a connection. Resolves after the first try, and goes on trying
 * until the reading ends: a full store has room for it only once the mail behind it has been read.
 */
export async function keepLetter(
  connection: Connection,
  letter: StoredLetter,
  maxFrameBytes: number,
  onKept: () => void,
): Promise<void> {
  if (!connection.isReading) return;
  try {
    await holding(storeLetter(connection.link, letter, maxFrameBytes));
  } catch (failure) {
    warn(`Could not store a dead letter yet: ${summaryOf(failure)}`);
    void pause(RETRY_MS).then(() => keepLetter(connection, letter, maxFrameBytes, onKept));
    return;
  }
  const { id, to: name, from, attempts, error } = letter;
  diagnostics.deadLetter.publish({ id, name, from, attempts, error });
  onKept();
}
