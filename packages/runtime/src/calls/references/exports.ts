import { hasCode } from '@ipcm/protocol-base';
import type { Contact } from '../../bus/names/peer-record.ts';
import { errorOf, failureOf } from '../../bus/refusal.ts';
import { type Answer, FAILURE, type NoticeOf, RESULT } from '../../bus/wire/entries.ts';
import { byteSize, type Encoded } from '../../codec/codec.ts';
import { Unserializable } from '../../codec/kind.ts';
import type { Reference } from '../../codec/references.ts';
import { keepContext } from '../../platform/async-context.ts';
import type { Call } from '../call.ts';
import { type Answering, Upload } from './upload.ts';

/** The callbacks and streams among the arguments of one call. They run outside any mailbox. */
export class Exports {
  readonly #values: object[] = [];
  readonly #uploads = new Map<number, Upload>();
  readonly #inContext = keepContext();

  get hasStreams(): boolean {
    return this.#values.some((value) => typeof value !== 'function');
  }

  add(value: object, type: 'callback' | 'stream'): Reference {
    if ((value as Partial<ReadableStream>).locked === true)
      throw new Unserializable('is a locked stream', 'Release its reader first.');
    return { type, index: this.#values.push(value) - 1 };
  }

  /** Only once all the arguments are known to travel, so that a refused call leaves its streams alone. */
  open(): void {
    for (const [index, value] of this.#values.entries())
      if (typeof value !== 'function')
        this.#uploads.set(index, new Upload(value as AsyncIterable<unknown>));
  }

  /** The handler has called a callback. */
  invoke(call: Call, entry: Answer, from: Contact): void {
    const [, , , , index, replyTo] = entry;
    const fn = this.#values[index!] as (...args: unknown[]) => unknown;
    const to = answering(call, from, replyTo!);
    const run = async (): Promise<unknown> =>
      to.send(RESULT, await fn(...(call.target.requests.decode(entry) as unknown[])));
    this.#inContext(run).catch(to.fail);
  }

  read(call: Call, { index, replyTo, count }: NoticeOf<'readUpload'>, from: Contact): void {
    const upload = this.#uploads.get(index);
    this.#inContext(() =>
      count === undefined
        ? upload?.close()
        : void upload?.pull(count, answering(call, from, replyTo)),
    );
  }

  close(): void {
    for (const upload of this.#uploads.values()) this.#inContext(() => upload.close());
  }
}

function answering(call: Call, { instance, at }: Contact, replyTo: number): Answering {
  const { endpoint, exportHandles } = call.target.requests;
  const { codec } = endpoint.bus;
  const written = (error?: unknown): void => {
    // The departure of a dead service, which follows, says how it ended.
    if (hasCode(error, 'ERR_IPCM_NO_SUCH_PEER')) endpoint.roster.doubt(at);
    // The handler would wait for ever for what a full store has refused.
    else if (error) call.cancel(call.errorOf(failureOf(error)));
  };
  const write = (kind: number, payload: Encoded, number?: number): number => {
    const fields = number ? [replyTo, number] : [replyTo];
    if (!call.settled) endpoint.outboxes.to(at).add(instance, kind, payload, fields, { written });
    return byteSize(payload);
  };
  return {
    send(kind, value, number) {
      try {
        const root = kind === RESULT ? 'result' : 'item';
        return write(kind, codec.encode(value, root, exportHandles), number);
      } catch (error) {
        throw errorOf(kind === RESULT ? 'A callback' : 'A stream argument', failureOf(error));
      }
    },
    fail: (error) => void write(FAILURE, codec.encodeThrown(error)),
  };
}
