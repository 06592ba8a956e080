import { IpcmError } from '@ipcm/protocol-base';
import { keepContext } from '../platform/async-context.ts';
import { deferred } from '../platform/deferred.ts';
import { queueMicrotask } from '../platform/microtask.ts';
import { guarded, printable } from '../platform/report.ts';
import { Call, methodOf, type Target } from './call.ts';

/** The outcome of a `sendRequest`. */
export interface RequestResponse {
  readonly id: string;
  readonly ok: boolean;
  readonly value: unknown;
  readonly error: unknown;
}

export const REQUEST = methodOf(null);

interface SentRequest {
  readonly arrival: Promise<RequestResponse>;
  response?: RequestResponse;
  awaited?: boolean;
}

/** The requests that a handle has sent without waiting, until their responses are fetched. */
export class Responses {
  readonly #sent = new Map<string, SentRequest>();
  readonly #offer: (response: RequestResponse) => boolean;

  /** `offer` may take a response that has no callback, as `handle_response` does. */
  constructor(offer: (response: RequestResponse) => boolean) {
    this.#offer = offer;
  }

  send(
    target: Target,
    content: unknown,
    callback?: (response: RequestResponse) => unknown,
  ): string {
    const arrival = deferred<RequestResponse>();
    const sent: SentRequest = { arrival: arrival.promise };
    const inContext = callback && keepContext();
    // Never before `send` has returned the id, even if the request is refused at once.
    const arrive = (ok: boolean, value: unknown, error: unknown): void =>
      queueMicrotask(() => {
        const response = (sent.response = { id, ok, value, error });
        if (callback) guarded(() => inContext!(() => callback(response)));
        if (callback || sent.awaited || this.#offer(response)) this.#sent.delete(id);
        arrival.resolve(response);
      });
    const call = new Call(
      target,
      REQUEST,
      (value) => arrive(true, value, undefined),
      (error) => arrive(false, undefined, error),
    );
    const id = call.requestId;
    this.#sent.set(id, sent);
    if (call.encode(content, call.target.route.packing)) call.send();
    // The handler that sent it does not wait for it, so it closes no cycle.
    call.turn = undefined;
    return id;
  }

  get(id: string): RequestResponse | undefined {
    const { response } = this.#find(id);
    if (response) this.#sent.delete(id);
    return response;
  }

  async wait(id: string): Promise<RequestResponse> {
    const sent = this.#find(id);
    sent.awaited = true;
    return this.get(id) ?? sent.arrival;
  }

  waitForAll(): Promise<RequestResponse[]> {
    return Promise.all([...this.#sent.values()].map((sent) => sent.arrival));
  }

  #find(id: string): SentRequest {
    const sent = this.#sent.get(id);
    if (sent) return sent;
    throw new IpcmError(
      'ERR_IPCM_NO_SUCH_REQUEST',
      `No request ${printable(String(id))} is out: the id is unknown, or its response has been taken.`,
    );
  }
}
