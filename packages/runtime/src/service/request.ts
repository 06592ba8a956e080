import { IpcmError } from '@ipcm/protocol-base';
import { CALL, type MailOrigin, type Meta, originOf, type Work } from '../bus/wire/entries.ts';
import type { Sender } from '../bus/wire/frames.ts';
import type { InboundSession } from '../bus/sessions/inbound-sessions.ts';
import type { StoredMessage } from '../bus/stored/mail-reader.ts';
import { NO_META } from '../calls/meta.ts';
import type { Trace } from '../platform/diagnostics.ts';
import type { Turn } from './mailbox.ts';
import type { Imports } from './references/imports.ts';

/** A reply that is given after its handler has freed the mailbox. */
export interface DeferredReply<T = unknown> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** `ctx.request`: the call, cast, request or message that is being handled. */
export interface RequestContext {
  /** The name of the sender. */
  readonly from: string;
  /** The same as in the caller's error, and in the log. */
  readonly id: string;
  /** 1, unless a durable bus is delivering it again. */
  readonly attempt: number;
  /** What the sender gave to `with({ meta })`, or inherited. All that the handler sends carries it on. */
  readonly meta: Readonly<Record<string, string>>;
  /** Aborts when the caller gives up. */
  readonly signal: AbortSignal;
  /**
   * Frees the mailbox. The handler's result is then ignored, and the reply is given through this; until
   * then a cast is not finished. In a generator, it frees the mailbox for the rest of the stream.
   */
  defer<T = unknown>(): DeferredReply<T>;
}

export interface RequestHost {
  handle(request: IncomingRequest): Promise<unknown> | void;
  defer(request: IncomingRequest): DeferredReply;
  leave(request: IncomingRequest): void;
}

let casts = 0;

/** One piece of work, from its arrival until it is answered. */
export class IncomingRequest implements RequestContext, Turn {
  readonly isMail = true;
  readonly name: string;
  readonly entry: Work;
  readonly origin: MailOrigin | undefined;
  readonly sender: Sender;
  readonly session: InboundSession | undefined;
  /** Unset again if it is left in the store for the next holder. */
  stored: StoredMessage | undefined;
  readonly attempt: number;
  /** The caller's number for it, or 0 if it wants no reply. */
  readonly number: number;
  readonly #host: RequestHost;
  startedAt = 0;
  deadline = Infinity;
  phase: 'queued' | 'running' | 'streaming' | 'answered' = 'queued';
  isDeferred = false;
  dequeue: (() => boolean) | undefined = undefined;
  /** Ends its turn early. Set while an async handler runs. */
  endTurn: (() => void) | undefined = undefined;
  cancellation: { reason: unknown } | undefined = undefined;
  /** Its place among the `OwedRequests`. */
  owed: 'listed' | 'indexed' | undefined = undefined;
  before: IncomingRequest | undefined = undefined;
  after: IncomingRequest | undefined = undefined;
  declare cycle?: string;
  /** For a stream: how many answers it has had. */
  declare sent?: number;
  /** In the queue of an entity's key: gives what that key is running. */
  declare waitsBehind?: () => Turn | undefined;
  /** Set only while a diagnostics channel has a subscriber. */
  declare arrivedAt?: number;
  imports: Imports | undefined = undefined;
  trace: Trace | undefined = undefined;
  #controller: AbortController | undefined = undefined;
  #id: string | undefined = undefined;

  constructor(
    host: RequestHost,
    name: string,
    entry: Work,
    sender: Sender,
    session: InboundSession | undefined,
    stored: StoredMessage | undefined,
  ) {
    this.#host = host;
    this.name = name;
    this.entry = entry;
    this.origin = originOf(entry);
    this.sender = sender;
    this.session = session;
    this.stored = stored;
    this.attempt = stored ? stored.attempt + (this.origin?.attempts ?? 0) : 1;
    this.number = entry[0] >= CALL ? (entry[6] as number) : 0;
  }

  get from(): string {
    return this.origin?.from ?? this.sender.name;
  }

  get meta(): Meta {
    return Object.freeze(this.origin?.meta) ?? NO_META;
  }

  get id(): string {
    return (this.#id ??= `${this.sender.instance}-${this.number || `cast${++casts}`}`);
  }

  // Made on first use: most handlers never look, and a controller costs more than a call.
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.cancellation) this.#controller.abort(this.cancellation.reason);
    return this.#controller.signal;
  }

  defer<T>(): DeferredReply<T> {
    return this.#host.defer(this);
  }

  run(): Promise<unknown> | void {
    return this.#host.handle(this);
  }

  afterRun(): void {
    this.#host.leave(this);
  }

  cancel(reason: unknown): void {
    this.cancellation ??= { reason };
    this.imports?.end(reason);
    this.#controller?.abort(reason);
  }
}

export const callerGone = (): Error =>
  new IpcmError('ERR_IPCM_PEER_GONE', 'The caller has left the bus.');

export function cancellationOf(timedOut: boolean): Error {
  return timedOut
    ? new IpcmError('ERR_IPCM_TIMEOUT', "The caller's time is up.")
    : new DOMException('The caller has aborted the call.', 'AbortError');
}
