import type { Endpoint } from '../bus/endpoint.ts';
import { FAILURE, ITEM, RESULT } from '../bus/wire/entries.ts';
import { failureOf, type Refusal } from '../bus/refusal.ts';
import { PublicError } from '../codec/public-error.ts';
import { log, printable, warn } from '../platform/report.ts';
import { OwedRequests } from './owed.ts';
import type { IncomingRequest } from './request.ts';

const INTERNAL: Refusal = { code: 'ERR_IPCM_REMOTE', why: 'Internal service error' };

/** Answers requests, each once, and knows which are still owed an answer. */
export class Replies {
  readonly owed = new OwedRequests();
  errors = 0;
  onAnswered: (() => void) | undefined;
  readonly #endpoint: Endpoint;
  readonly #exposeErrors: boolean;

  constructor(endpoint: Endpoint, exposeErrors: boolean) {
    this.#endpoint = endpoint;
    this.#exposeErrors = exposeErrors;
  }

  result(request: IncomingRequest, value: unknown): void {
    if (request.phase === 'answered') return;
    if (isAwaited(request)) this.#sendValue(request, RESULT, value);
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
    this.errors++;
    const passes =
      isAwaited(request) &&
      request.phase !== 'answered' &&
      (this.#exposeErrors || thrown instanceof PublicError);
    if (passes) {
      const { sender, number } = request;
      this.#endpoint
        .outbox(sender.at)
        .add(sender.instance, FAILURE, this.#endpoint.bus.codec.encodeThrown(thrown), `,${number}`);
    } else {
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
    if (isAwaited(request))
      this.#endpoint.notify(request.sender, { type: 'refused', id: request.number, code, why });
    else if (!request.cancellation)
      warn(
        `A message from ${printable(request.from)} to ${this.#labelOf(request)} was dropped: ${why}`,
      );
    this.close(request);
  }

  /** Ends a request with nothing more to say. */
  close(request: IncomingRequest): void {
    request.phase = 'answered';
    if (this.owed.delete(request)) this.onAnswered?.();
  }

  #sendValue(request: IncomingRequest, kind: typeof RESULT | typeof ITEM, value: unknown): void {
    const { sender, number } = request;
    try {
      const payload = this.#endpoint.bus.codec.encode(value, kind === ITEM ? 'item' : 'result');
      this.#endpoint.outbox(sender.at).add(sender.instance, kind, payload, `,${number}`);
    } catch (error) {
      this.errors++;
      this.refuse(request, failureOf(error));
    }
  }

  #labelOf({ name }: IncomingRequest): string {
    return `${printable(this.#endpoint.name)}.${printable(name)}`;
  }
}

const isAwaited = (request: IncomingRequest): boolean =>
  request.number !== 0 && !request.cancellation;
