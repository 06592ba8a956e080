import { deferred, type Deferred } from '../../platform/deferred.ts';
import type { ExitReason } from '../../platform/exit.ts';
import type { Endpoint } from '../endpoint.ts';
import type { SessionLimits } from '../wire/entries.ts';
import type { Sender } from '../wire/frames.ts';
import { WEIGHT_LIMIT } from './session.ts';

/** A session, as the service sees it. */
export interface InboundSession {
  readonly sender: Sender;
  readonly session: number;
  /** Credit that has been earned and not returned. */
  count: number;
  weight: number;
  /** The last request to arrive, and those that were cancelled before they did. */
  lastId: number;
  cancelled?: Set<number>;
  unwatch(): void;
}

/** The service's side of each `Session`. */
export class InboundSessions {
  readonly #endpoint: Endpoint;
  readonly #terms: SessionLimits;
  readonly #creditEvery: number;
  readonly #sessions = new Map<string, InboundSession>();
  readonly #onLeave: (sender: Sender) => void;
  #last: InboundSession | undefined;
  #ready = false;
  #closing: { final: boolean; reason: ExitReason; emptied: Deferred<void> } | undefined;

  /** `exact` returns credit for each message, for senders that decide by it. */
  constructor(
    endpoint: Endpoint,
    terms: SessionLimits,
    exact: boolean,
    onLeave: (sender: Sender) => void,
  ) {
    this.#endpoint = endpoint;
    this.#terms = terms;
    this.#creditEvery = exact ? 1 : Math.ceil(terms.limit / 4);
    this.#onLeave = onLeave;
    endpoint.onNotice('hello', ({ session }, sender) => this.#admit(sender, session));
    endpoint.onNotice('done', ({ session }, sender) => this.#dismiss(this.find(sender, session)));
    endpoint.onRevived = () => this.#dismissAll();
  }

  find({ instance }: Sender, session: number): InboundSession | undefined {
    const last = this.#last;
    if (last?.session === session && last.sender.instance === instance) return last;
    return (this.#last = this.#sessions.get(`${instance} ${session}`));
  }

  /** One of the guest's messages has left the mailbox. */
  credit(guest: InboundSession, weight: number): void {
    guest.weight += weight;
    if (++guest.count < this.#creditEvery && guest.weight < WEIGHT_LIMIT / 4) return;
    this.#endpoint.notify(guest.sender, {
      type: 'credit',
      session: guest.session,
      count: guest.count,
      weight: guest.weight,
    });
    guest.count = guest.weight = 0;
  }

  open(): void {
    this.#ready = true;
    for (const { sender, session } of this.#sessions.values())
      this.#endpoint.notify(sender, { type: 'ready', session });
  }

  /** Resolves once every sender has said that it is done, or has died. */
  close(final: boolean, reason: ExitReason): Promise<void> {
    if (this.#closing?.reason === reason) return this.#closing.emptied.promise;
    this.#closing = { final, reason, emptied: this.#closing?.emptied ?? deferred() };
    for (const { sender, session } of this.#sessions.values())
      this.#endpoint.notify(sender, { type: 'closing', session, final, reason });
    if (this.#sessions.size === 0) this.#closing.emptied.resolve();
    return this.#closing.emptied.promise;
  }

  #admit(sender: Sender, session: number): void {
    const endpoint = this.#endpoint;
    if (this.#closing) {
      const { final, reason } = this.#closing;
      return endpoint.notify(sender, { type: 'closing', session, final, reason });
    }
    // A sender repeats its greeting until it hears that we are ready.
    if (!this.find(sender, session)) this.#enrol(sender, session);
    endpoint.notify(sender, { type: 'welcome', session, terms: this.#terms });
    if (this.#ready) endpoint.notify(sender, { type: 'ready', session });
  }

  #enrol(sender: Sender, session: number): void {
    const gone = (): void => {
      this.#dismiss(guest);
      this.#onLeave(sender);
    };
    const guest: InboundSession = {
      sender,
      session,
      count: 0,
      weight: 0,
      lastId: 0,
      unwatch: this.#endpoint.roster.watch(sender, { gone }),
    };
    this.#sessions.set(`${sender.instance} ${session}`, guest);
  }

  // Some senders have given us up, and the others may wait for the credit of work that was lost.
  #dismissAll(): void {
    for (const guest of [...this.#sessions.values()]) {
      this.#endpoint.notify(guest.sender, { type: 'dismissed', session: guest.session });
      this.#dismiss(guest);
      this.#onLeave(guest.sender);
    }
  }

  #dismiss(guest: InboundSession | undefined): void {
    if (!guest) return;
    guest.unwatch();
    this.#sessions.delete(`${guest.sender.instance} ${guest.session}`);
    this.#last = undefined;
    if (this.#sessions.size === 0) this.#closing?.emptied.resolve();
  }
}
