import { IpcmError } from '@ipcm/protocol-base';
import type { Endpoint } from '../bus/endpoint.ts';
import { outlivesReceiver, PLAIN, STREAM, type Work } from '../bus/wire/entries.ts';
import type { Sender } from '../bus/wire/frames.ts';
import { InboundSessions } from '../bus/sessions/inbound-sessions.ts';
import type { StoredMessage } from '../bus/stored/mail-reader.ts';
import { type Refusal, STOPPING } from '../bus/refusal.ts';
import { clock } from '../platform/clock.ts';
import { Handlers, type HandlerSetting } from './handlers.ts';
import { cancellationOf, IncomingRequest } from './request.ts';

// A reply waits for the end of its batch only behind a method that has been quick this many times in
// a row. Any other may block, or end the process, and must not take finished replies with it.
const PROVEN_RUNS = 16;
const QUICK_MS = 0.5;
const STORED = Symbol('the lane of stored mail');

/** Admits a service's incoming work, queues it, and follows cancellations. */
export class Dispatcher {
  readonly sessions: InboundSessions;
  readonly handlers: Handlers;
  /** The count of the requests and casts that have begun. */
  calls = 0;
  readonly #setting: HandlerSetting;
  readonly #endpoint: Endpoint;
  readonly #quickRuns = new Map<string, { count: number }>();
  #lastRun = { count: 0 };
  #refusal: Refusal | undefined;
  #leavesStored = false;

  constructor(setting: HandlerSetting) {
    const { endpoint, methods, settings } = setting;
    this.#setting = setting;
    this.#endpoint = endpoint;
    this.handlers = new Handlers(setting);
    const { mailboxLimit, overflow } = settings;
    const terms = {
      limit: Math.min(mailboxLimit, Number.MAX_SAFE_INTEGER),
      overflow,
      methods: [...methods],
    };
    const exact = overflow === 'reject' || endpoint.peer.service?.group !== undefined;
    this.sessions = new InboundSessions(endpoint, terms, exact, (sender) => this.#forget(sender));
    endpoint.onWork = (entry, sender, ticket) => this.#admit(entry, sender, ticket);
    endpoint.onNotice('cancel', ({ id, session, timedOut }, sender) => {
      const request = setting.replies.owed.find(sender, id);
      const guest = this.sessions.find(sender, session);
      if (request) this.handlers.cancel(request, cancellationOf(timedOut));
      // On a durable bus, a cancellation overtakes the stored call that it is for.
      else if (guest && id > guest.lastId) (guest.cancelled ??= new Set()).add(id);
    });
    endpoint.onNotice('pull', ({ id, count }, sender) =>
      this.handlers.producers.get(`${sender.instance}-${id}`)?.pull(count),
    );
  }

  /** Refuses what arrives from now on. Stored casts and messages stay in the store. */
  refuseMore(refusal = STOPPING): void {
    this.#refusal = refusal;
  }

  /** Also leaves to the store what is queued and has not begun. */
  leaveStored(): void {
    this.#leavesStored = true;
  }

  handle(request: IncomingRequest): Promise<unknown> | void {
    const { mailbox, replies } = this.#setting;
    if (this.#leavesStored && request.ticket && outlivesReceiver(request.entry[0])) return;
    if (request.cancellation || (request.deadline !== Infinity && clock.now() > request.deadline)) {
      replies.close(request);
      return this.#leave(request);
    }
    this.#lastRun.count = mailbox.lastRunMs < QUICK_MS ? this.#lastRun.count + 1 : 0;
    this.#lastRun = this.#quickRuns.get(request.name) ?? this.#firstRunOf(request.name);
    if (this.#lastRun.count < PROVEN_RUNS) this.#endpoint.flush();
    this.calls++;
    const unfinished = this.handlers.run(request);
    return unfinished
      ? unfinished.then((finished) => finished && this.#leave(request))
      : this.#leave(request);
  }

  defer: Handlers['defer'] = (request) => this.handlers.defer(request);

  #firstRunOf(name: string): { count: number } {
    const runs = { count: 0 };
    if (this.#setting.methods.has(name) || name === 'handle_request')
      this.#quickRuns.set(name, runs);
    return runs;
  }

  #admit(entry: Work, sender: Sender, ticket: StoredMessage | undefined): void {
    const { mailbox, replies } = this.#setting;
    const kind = entry[0];
    const guest = entry[3] === 0 ? undefined : this.sessions.find(sender, entry[3]);
    const name = kind === PLAIN ? 'on_general_message' : String(entry[5] ?? 'handle_request');
    const request = new IncomingRequest(this, name, entry, sender, guest, ticket);
    if (guest && request.number) {
      guest.lastId = request.number;
      if (guest.cancelled?.delete(request.number)) request.cancel(cancellationOf(false));
    }
    if (this.#refusal) {
      if (ticket && outlivesReceiver(kind)) return;
      replies.refuse(request, this.#refusal);
      return this.#leave(request);
    }
    // Stored mail is one sequence, whoever sent it.
    mailbox.add(ticket ? STORED : (guest ?? sender.instance), request);
    if (request.phase === 'answered' || !request.number) return;
    replies.owed.add(request);
    if (request.phase === 'queued' && entry[7]) request.deadline = clock.now() + entry[7];
  }

  /** The request has left the mailbox. */
  #leave({ guest, entry, ticket }: IncomingRequest): void {
    if (guest) this.sessions.credit(guest, entry[4]);
    ticket?.finish();
  }

  // Calls of a dead caller still run, as it may have meant them to. Its streams have no reader.
  #forget({ instance }: Sender): void {
    const gone = new IpcmError('ERR_IPCM_PEER_GONE', 'The caller has left the bus.');
    for (const request of this.#setting.replies.owed.values()) {
      if (
        request.sender.instance === instance &&
        (request.entry[0] === STREAM || request.phase === 'deferred')
      )
        this.handlers.cancel(request, gone);
    }
  }
}
