import type { StateRow } from '@ipcm/protocol-base';
import type { Endpoint } from '../bus/endpoint.ts';
import { storeLetter } from '../bus/stored/dead-letter-notes.ts';
import { CAST, type Work } from '../bus/wire/entries.ts';
import { Requests } from '../calls/requests.ts';
import { diagnostics } from '../platform/diagnostics.ts';
import { uniqueId } from '../platform/identity.ts';
import { holding } from '../platform/keep-alive.ts';
import { printable, summaryOf, warn } from '../platform/report.ts';
import type { CommitGroup } from './committer.ts';
import type { Reads } from './reads.ts';
import { type DeadValue, readKey, rowOf } from './rows.ts';
import type { Values } from './values.ts';

const PAGE = 256;

/**
 * The casts and timers that have failed for good. They are rows of the state store, so that they last as
 * the state does. Each is copied to the bus, which lists and retries them like any other dead letter.
 */
export class DeadLetters {
  readonly #endpoint: Endpoint;
  readonly #reads: Reads;
  readonly #values: Values;

  constructor(endpoint: Endpoint, reads: Reads, values: Values) {
    this.#endpoint = endpoint;
    this.#reads = reads;
    this.#values = values;
  }

  stage(key: string, group: CommitGroup, letter: DeadValue): void {
    const row = rowOf('dead', key, uniqueId(), Date.now(), letter);
    group.write(row);
    group.effects.push(() => {
      const news = `A message of the entity ${printable(this.#endpoint.name)} has failed for good`;
      warn(`${news}, and is now the dead letter ${row.name}: ${letter.error}`, news);
      const { to: name, from, attempts, error } = letter;
      diagnostics.deadLetter.publish({ id: row.name, name, from, attempts, error });
      void this.#copyToBus(row);
    });
  }

  /** A bus may be newer than the store. Never rejects. */
  async copyAllToBus(shards: number[]): Promise<void> {
    for (let after: StateRow | undefined; ;) {
      const rows = await this.#reads
        .list({ kind: 'dead', shards, after, limit: PAGE })
        .catch(() => []);
      for (const row of rows) await this.#copyToBus(row);
      if (rows.length < PAGE || this.#endpoint.refusal) return;
      after = rows.at(-1);
    }
  }

  async #copyToBus({ key, name: id, due: stamp, value }: StateRow): Promise<void> {
    const { bus, link, name } = this.#endpoint;
    const letter: DeadValue = JSON.parse(value);
    const { to, from, attempts, error, method, meta } = letter;
    try {
      const { exportHandles } = Requests.of(this.#endpoint);
      const payload = bus.codec.encode(this.#values.restore(letter.args), 'args', exportHandles);
      const [json, blobs] =
        typeof payload === 'string' ? [payload, 0 as const] : [payload.text, payload.blobs];
      const origin = { key: letter.key, from, meta, keptBy: { name, key: readKey(key) } };
      const entry: Work = [CAST, JSON.parse(json), blobs, 0, 0, method, origin];
      const head = { id, to, from, attempts, error, stamp };
      await holding(storeLetter(link, { ...head, entry }, bus.maxFrameBytes));
    } catch (failure) {
      if (!this.#endpoint.refusal)
        warn(`Could not list the dead letter ${id} on the bus: ${summaryOf(failure)}`);
    }
  }
}
