import type { Contact } from '../bus/names/peer-record.ts';
import type { IncomingRequest } from './request.ts';

/**
 * The requests that have not been answered in the tick of their arrival. Few are ever looked up, so
 * they are kept in a list through their own fields, and indexed only when one is.
 */
export class OwedRequests {
  readonly #index = new Map<string, IncomingRequest>();
  #last: IncomingRequest | undefined;
  size = 0;

  add(request: IncomingRequest): void {
    request.owed = 'listed';
    request.before = this.#last;
    if (this.#last) this.#last.after = request;
    this.#last = request;
    this.size++;
  }

  delete(request: IncomingRequest): boolean {
    const { owed, before, after } = request;
    if (!owed) return false;
    if (owed === 'indexed') this.#index.delete(request.id);
    if (before) before.after = after;
    if (after) after.before = before;
    else this.#last = before;
    request.owed = request.before = request.after = undefined;
    this.size--;
    return true;
  }

  find({ instance }: Contact, number: number): IncomingRequest | undefined {
    for (let request = this.#last; request?.owed === 'listed'; request = request.before) {
      request.owed = 'indexed';
      this.#index.set(request.id, request);
    }
    return this.#index.get(`${instance}-${number}`);
  }

  values(): IncomingRequest[] {
    const all: IncomingRequest[] = [];
    for (let request = this.#last; request; request = request.before) all.push(request);
    return all.reverse();
  }
}
