import { hasCode, IpcmError } from '@ipcm/protocol-base';
import type { Endpoint } from '../bus/endpoint.ts';
import { FAILURE, ITEM, RESULT, STREAM } from '../bus/wire/entries.ts';
import { errorOf, failureOf, type Refusal, Refused } from '../bus/refusal.ts';
import { ONLY_ARGUMENTS } from '../calls/references/handles.ts';
import { Requests } from '../calls/requests.ts';
import type { Packing, Payload } from '../codec/codec.ts';
import { Unserializable } from '../codec/kind.ts';
import { PublicError } from '../codec/public-error.ts';
import type { Exporter } from '../codec/references.ts';
import type { Sender } from '../bus/wire/frames.ts';
import type { WriteListener } from '../bus/wire/outbox.ts';
import type { Condition } from '../platform/condition.ts';
import { diagnostics } from '../platform/diagnostics.ts';
import { log, printable, warn } from '../platform/report.ts';
import { OwedRequests } from './owed.ts';
import type { IncomingRequest } from './request.ts';

const INTERNAL: Refusal = { code: 'ERR_IPCM_REMOTE', why: 'Internal service error' };

/** The first release would take a reference for an instance of a class that it has not registered. */
const TO_FIRST_RELEASE: Exporter = {
  export(_value, type) {
    const advice = type === 'handle' ? 'The caller runs ipcm 0.1.0. Upgrade it.' : ONLY_ARGUMENTS;
    throw new Unserializable(`is a ${type}`, advice);
  },
};

/** Finishes requests, each once: it answers a call, and acknowledges stored mail. */
export class Replies {
  readonly owed = new OwedRequests();
  errors = 0;
  readonly #endpoint: Endpoint;
  readonly #exportHandles: Exporter;
  readonly #exposeErrors: boolean;
  readonly #progress: Condition;
  readonly #isTornDown: () => boolean;
  /** The senders, by instance, of whom something is left in the store. */
  readonly #leftBehind = new Set<string>();
  /** Only counted, so that one which is never settled costs no memory. */
  #deferredVolatileCasts = 0;

  constructor(
    endpoint: Endpoint,
    exposeErrors: boolean,
    progress: Condition,
    isTornDown: () => boolean,
  ) {
    this.#endpoint = endpoint;
    this.#exportHandles = Requests.of(endpoint).exportHandles;
    this.#exposeErrors = exposeErrors;
    this.#progress = progress;
    this.#isTornDown = isTornDown;
  }

  get areOwed(): boolean {
    return this.owed.size + this.#deferredVolatileCasts > 0;
  }

  get unfinishedCasts(): number {
    return this.#deferredVolatileCasts + this.owed.values().filter(({ number }) => !number).length;
  }

  /** A cast or message that has deferred is not finished until its reply is given, unheard as that is. */
  expectLater(request: IncomingRequest): void {
    if (request.stored) this.owed.add(request);
    else this.#deferredVolatileCasts++;
  }

  leaveInStore(request: IncomingRequest): void {
    this.#leftBehind.add(request.sender.instance);
    request.stored?.release();
    request.stored = undefined;
  }

  hasLeftMailOf({ instance }: Sender): boolean {
    return this.#leftBehind.has(instance);
  }

  result(request: IncomingRequest, value: unknown): void {
    if (request.phase === 'answered') return;
    if (isAwaited(request))
      this.#sendValue(request, RESULT, request.origin?.castOf ? undefined : value);
    this.close(request);
  }

  item(request: IncomingRequest, value: unknown): void {
    this.#sendValue(request, ITEM, value);
  }

  failure(request: IncomingRequest, thrown: unknown): void {
    // Giving up because the caller has is no fault.
    const reason = request.cancellation?.reason;
    if (reason && (thrown === reason || (thrown as Error | undefined)?.cause === reason))
      return this.close(request);
    request.trace?.end(false, thrown);
    // What it waited for was taken away by the ending, so it has not finished by itself.
    if (request.stored && !request.number && thrown instanceof IpcmError && this.#isTornDown()) {
      this.leaveInStore(request);
      return this.close(request);
    }
    this.errors++;
    if (thrown instanceof Refused)
      return request.stored && !request.number
        ? void request.stored.setAside(thrown.why).then(() => this.close(request))
        : this.refuse(request, thrown);
    if (diagnostics.handlerError.hasSubscribers)
      diagnostics.handlerError.publish({ id: request.id, error: thrown });
    const passes =
      isAwaited(request) &&
      request.phase !== 'answered' &&
      !request.origin?.castOf &&
      (this.#exposeErrors ||
        thrown instanceof PublicError ||
        request.imports?.cameFromCaller(thrown));
    if (passes) this.#send(request, FAILURE, this.#endpoint.bus.codec.encodeThrown(thrown));
    else {
      log(
        `${this.#labelOf(request)} failed in request ${request.id} from ${printable(request.from)}:`,
        thrown,
      );
      if (isAwaited(request)) this.refuse(request, INTERNAL);
    }
    this.close(request);
  }

  refuse(request: IncomingRequest, { code, why }: Refusal): void {
    if (request.phase === 'answered') return;
    request.trace?.end(false, errorOf('The request', { code, why }));
    if (isAwaited(request)) this.#tellRefusal(request, { code, why });
    else if (!request.cancellation)
      warn(
        `A message from ${printable(request.from)} to ${this.#labelOf(request)} was dropped: ${why}`,
      );
    this.close(request);
  }

  /** Ends a request with nothing more to say. */
  close(request: IncomingRequest): void {
    if (request.phase === 'answered') return;
    request.phase = 'answered';
    if (!this.owed.delete(request) && request.isDeferred && !request.number)
      this.#deferredVolatileCasts--;
    request.stored?.acknowledge();
    request.imports?.end();
    const { trace, cancellation } = request;
    trace?.end(!cancellation, cancellation?.reason, cancellation && { cancelled: true });
    this.#progress.notify();
  }

  #sendValue(request: IncomingRequest, kind: typeof RESULT | typeof ITEM, value: unknown): void {
    const { session } = request;
    try {
      const payload = this.#endpoint.bus.codec.encodePayload(
        value,
        kind === ITEM ? 'item' : 'result',
        session?.settles === false ? TO_FIRST_RELEASE : this.#exportHandles,
        session?.packs ? this.#packingOf(request, kind) : undefined,
      );
      this.#send(request, kind, payload);
    } catch (error) {
      this.errors++;
      this.refuse(request, failureOf(error));
    }
  }

  #packingOf({ sender }: IncomingRequest, kind: number): Packing {
    // The first item of a window finds the batch empty, but more will follow it.
    return kind === ITEM ? 'batched' : this.#endpoint.outboxes.to(sender.at).packing;
  }

  #send(request: IncomingRequest, kind: number, payload: Payload): void {
    const { sender, number, imports, entry } = request;
    const fields =
      entry[0] === STREAM ? [number, (request.sent = (request.sent ?? 0) + 1)] : [number];
    const listener = imports && this.#lossListener(request);
    this.#endpoint.outboxes.to(sender.at).add(sender.instance, kind, payload, fields, listener);
  }

  // A call with an upload or a callback often has no timeout, and would wait for ever.
  #lossListener(request: IncomingRequest): WriteListener {
    return {
      written: (error) => {
        if (error && !hasCode(error, 'ERR_IPCM_NO_SUCH_PEER'))
          this.#tellRefusal(request, failureOf(error));
      },
    };
  }

  #tellRefusal({ sender, number: id }: IncomingRequest, { code, why }: Refusal): void {
    this.#endpoint.outboxes.insist(sender, { type: 'refused', id, code, why });
  }

  #labelOf({ name }: IncomingRequest): string {
    return `${printable(this.#endpoint.name)}.${printable(name)}`;
  }
}

const isAwaited = (request: IncomingRequest): boolean =>
  request.number !== 0 && !request.cancellation;
