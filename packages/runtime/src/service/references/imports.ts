import { hasCode, IpcmError } from '@ipcm/protocol-base';
import type { Contact } from '../../bus/names/peer-record.ts';
import { errorOf, failureOf, GAP } from '../../bus/refusal.ts';
import { SendPromise } from '../../bus/sessions/delivery.ts';
import {
  type Answer,
  blobsOf,
  FAILURE,
  type Fields,
  ITEM,
  NO_FIELDS,
  NOTICE,
  type Notice,
} from '../../bus/wire/entries.ts';
import { asCallback } from '../../calls/references/callback.ts';
import type { Requests } from '../../calls/requests.ts';
import type { Encoded } from '../../codec/codec.ts';
import { callerGone } from '../request.ts';
import { UploadReader } from './upload-reader.ts';

const MAX_UNANSWERED = 100_000;

/** The callbacks and streams that one request has brought, until it is answered or cancelled. */
export class Imports {
  readonly #requests: Requests;
  readonly #caller: Contact;
  readonly #callId: number;
  /** How to fail each thing that awaits the caller, by the number under which it does. */
  readonly #waiting = new Map<number, (error: unknown) => void>();
  readonly #callersErrors = new WeakSet<object>();
  #ending: { reason: unknown } | undefined;

  constructor(requests: Requests, caller: Contact, callId: number) {
    this.#requests = requests;
    this.#caller = caller;
    this.#callId = callId;
  }

  /** Whether a stream is open, or a callback unanswered. */
  get awaitCaller(): boolean {
    return this.#waiting.size > 0;
  }

  /** Such an error is no secret of the service's. */
  cameFromCaller(error: unknown): boolean {
    return this.#callersErrors.has(error as object);
  }

  callback(index: number): (...args: unknown[]) => Promise<unknown> {
    return asCallback((...args: unknown[]) => {
      let settle!: [(value: unknown) => void, (error: unknown) => void];
      const promise = new SendPromise((...settlers) => (settle = settlers));
      const fail = (error: unknown): void => {
        // Progress is seldom awaited, and the end of its call is no fault.
        if (this.#ending) promise.catch(() => {});
        promise.fail(settle[1], error);
      };
      try {
        this.#invoke(index, args, settle[0], fail);
      } catch (error) {
        fail(error);
      }
      return promise;
    });
  }

  stream(index: number): AsyncIterableIterator<unknown> {
    const replyTo = this.#requests.endpoint.nextId();
    const ask = (count: number | undefined): void => {
      const notice: Notice = { type: 'readUpload', id: this.#callId, index, replyTo, count };
      this.#send(NOTICE, JSON.stringify(notice), NO_FIELDS, replyTo);
      if (count === undefined) this.#forget(replyTo);
    };
    const reader = new UploadReader(ask);
    let received = 0;
    const take = (answer: Answer): void => {
      try {
        if (answer[0] !== FAILURE && answer[4] !== ++received) throw this.#gap();
        const value = this.#valueOf(answer);
        if (answer[0] === ITEM) return reader.push(value);
        reader.end({});
      } catch (error) {
        if (answer[0] === ITEM) ask(undefined);
        reader.end({ error });
      }
      this.#forget(replyTo);
    };
    this.#expect(replyTo, take, (error) => reader.abort(error));
    return reader;
  }

  /** With no reason, the request has been answered. */
  end(reason?: unknown): void {
    this.#ending ??= { reason };
    if (this.#waiting.size === 0) return;
    const error = this.#endError();
    for (const replyTo of this.#waiting.keys()) this.#fail(replyTo, error);
  }

  #gap(): Error {
    const error = errorOf('A stream argument', GAP);
    this.#callersErrors.add(error);
    return error;
  }

  #endError(): unknown {
    return (this.#ending!.reason ??= new IpcmError(
      'ERR_IPCM_CLOSED',
      'A callback or stream lasts only until its call has settled. Await it, or keep the call open with ctx.request.defer().',
    ));
  }

  #invoke(
    index: number,
    args: unknown[],
    resolve: (value: unknown) => void,
    fail: (error: unknown) => void,
  ): void {
    const { endpoint, exportHandles } = this.#requests;
    if (this.#ending) throw this.#endError();
    if (this.#waiting.size >= MAX_UNANSWERED) {
      const why = `${MAX_UNANSWERED} runs of it are unanswered. Await some before calling it again`;
      throw errorOf('A callback', { code: 'ERR_IPCM_MAILBOX_FULL', why });
    }
    const payload = endpoint.bus.codec.encode(args, 'args', exportHandles);
    const replyTo = endpoint.nextId();
    const take = (answer: Answer): void => {
      this.#forget(replyTo);
      try {
        resolve(this.#valueOf(answer));
      } catch (error) {
        fail(error);
      }
    };
    this.#expect(replyTo, take, fail);
    this.#send(ITEM, payload, [this.#callId, index, replyTo], replyTo);
  }

  #send(kind: number, payload: Encoded, fields: Fields, replyTo: number): void {
    const { instance, at } = this.#caller;
    const written = (error?: unknown): void => {
      if (hasCode(error, 'ERR_IPCM_NO_SUCH_PEER')) this.#fail(replyTo, callerGone());
      else if (error) this.#fail(replyTo, errorOf('A message to the caller', failureOf(error)));
    };
    this.#requests.endpoint.outboxes.to(at).add(instance, kind, payload, fields, { written });
  }

  #valueOf(answer: Answer): unknown {
    if (answer[0] !== FAILURE) return this.#requests.decode(answer);
    const thrown = this.#requests.endpoint.bus.codec.decodeThrown(answer[1], blobsOf(answer));
    if (typeof thrown === 'object' && thrown !== null) this.#callersErrors.add(thrown);
    throw thrown;
  }

  #expect(replyTo: number, take: (answer: Answer) => void, fail: (error: unknown) => void): void {
    this.#waiting.set(replyTo, fail);
    this.#requests.listeners.set(replyTo, take);
  }

  #fail(replyTo: number, error: unknown): void {
    const fail = this.#waiting.get(replyTo);
    this.#forget(replyTo);
    fail?.(error);
  }

  #forget(replyTo: number): void {
    this.#waiting.delete(replyTo);
    this.#requests.listeners.delete(replyTo);
  }
}
