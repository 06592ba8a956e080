import type { Refusal } from '../bus/refusal.ts';
import { STOPPING } from '../bus/refusal.ts';
import { type InboundSession, InboundSessions } from '../bus/sessions/inbound-sessions.ts';
import type { StoredMessage } from '../bus/stored/mail-reader.ts';
import { type Blocker, PLAIN, STREAM, type Work } from '../bus/wire/entries.ts';
import type { Sender } from '../bus/wire/frames.ts';
import { inheritMetaFrom } from '../calls/meta.ts';
import { clock, real } from '../platform/clock.ts';
import { diagnostics } from '../platform/diagnostics.ts';
import { traceHandler, traceMailbox } from './tracing.ts';
import { type HandlerContext, Handlers } from './handlers.ts';
import { requestOf } from './producer.ts';
import { callerGone, cancellationOf, type DeferredReply, IncomingRequest } from './request.ts';

// A reply waits for the end of its batch only behind a method that has been quick this many times in
// a row. Any other may block, or end the process, and must not take finished replies with it.
const PROVEN_RUNS = 16;
const QUICK_MS = 0.5;
const STORED = Symbol('the lane of stored mail');

/** Takes a service's incoming work through the mailbox: in, to its handler or a cancellation, and out. */
export class Dispatcher {
  readonly sessions: InboundSessions;
  readonly handlers: Handlers;
  /** The counts of the requests and casts that have begun, and of those that wait. */
  calls = 0;
  queued = 0;
  readonly #context: HandlerContext;
  readonly #quickRuns = new Map<string, { count: number }>();
  #lastRun = { count: 0 };
  #refusal: Refusal | undefined;
  #leavesStoredMail = false;
  #passesMetaOn = false;

  constructor(context: HandlerContext) {
    const { endpoint, methods, settings, progress, replies } = context;
    const { mailboxLimit, overflow } = settings;
    this.#context = context;
    this.handlers = new Handlers(context);
    const limit = Math.min(mailboxLimit, Number.MAX_SAFE_INTEGER);
    this.sessions = new InboundSessions(endpoint, {
      limits: { limit, overflow, methods: [...methods] },
      exact: overflow === 'reject' || endpoint.peer.service?.group !== undefined,
      progress,
      onClosed: (session) => this.#forget(session),
    });
    traceMailbox(endpoint, context.mailbox);
    endpoint.receiver.handle({
      work: (entry, sender, stored) => this.#admit(entry, sender, stored),
      cancel: ({ id, session: number, timedOut }, sender) => {
        const request = replies.owed.find(sender, id);
        const session = this.sessions.find(sender, number);
        if (request) this.cancel(request, cancellationOf(timedOut));
        // On a durable bus, a cancellation overtakes the stored call that it is for.
        else if (session && id > session.lastId) (session.cancelled ??= new Set()).add(id);
      },
      pull: ({ id, count }, sender) =>
        this.handlers.producers.get(`${sender.instance}-${id}`)?.pull(count),
      whoBlocks: ({ session }, sender) => {
        const blocker = this.#blockerOf(this.sessions.find(sender, session));
        endpoint.outboxes.notify(sender, { type: 'blocker', session, blocker });
      },
    });
  }

  /** Refuses what arrives from now on. Stored casts and messages stay in the store. */
  refuseMore(refusal: Refusal): void {
    this.#refusal = refusal;
  }

  /** Also leaves to the store what is queued and has not begun. */
  leaveStoredMail(): void {
    this.#leavesStoredMail = true;
  }

  handle(request: IncomingRequest): Promise<unknown> | void {
    const { mailbox, replies, endpoint } = this.#context;
    const { stored, session } = request;
    this.queued--;
    if (stored && this.#isHeldBack(request)) return this.leave(request);
    if (request.cancellation || (request.deadline !== Infinity && clock.now() > request.deadline)) {
      replies.close(request);
      return this.leave(request);
    }
    if (stored && !request.number) stored.hasBegun = true;
    if (session && request.number) session.begunId = request.number;
    this.#lastRun.count = mailbox.lastRunMs < QUICK_MS ? this.#lastRun.count + 1 : 0;
    this.#lastRun = this.#quickRuns.get(request.name) ?? this.#firstRunOf(request.name);
    if (this.#lastRun.count < PROVEN_RUNS) endpoint.outboxes.flush();
    this.calls++;
    if (request.origin?.meta && !this.#passesMetaOn) this.#passMetaOn();
    const unfinished =
      request.arrivedAt === undefined
        ? this.handlers.run(request)
        : traceHandler(this.#context, request).run(() => this.handlers.run(request));
    return unfinished ?? this.leave(request);
  }

  defer(request: IncomingRequest): DeferredReply {
    const reply = this.handlers.defer(request);
    // A call that waited in a store may have outlived its session.
    if (request.number && (request.session?.phase ?? 'closed') === 'closed')
      this.cancel(request, callerGone());
    return reply;
  }

  cancel(request: IncomingRequest, reason: unknown): void {
    const wasQueued = request.phase === 'queued' && request.dequeue?.() === true;
    request.cancel(reason);
    const producer = this.handlers.producers.get(request.id);
    if (wasQueued || request.isDeferred) this.#context.replies.close(request);
    producer?.pull();
    if (!wasQueued) return;
    this.queued--;
    this.leave(request);
  }

  // Code that runs beside a turn, as a timer does, must not pass for that turn's request.
  #passMetaOn(): void {
    const { mailbox, endpoint } = this.#context;
    this.#passesMetaOn = true;
    mailbox.context.track();
    endpoint.onEnd.add(inheritMetaFrom(() => requestOf(mailbox.context.current)?.origin?.meta));
  }

  #firstRunOf(name: string): { count: number } {
    const runs = { count: 0 };
    if (this.#context.methods.has(name) || name === 'handle_request')
      this.#quickRuns.set(name, runs);
    return runs;
  }

  #admit(entry: Work, sender: Sender, stored: StoredMessage | undefined): void {
    const { mailbox, replies } = this.#context;
    const session = entry[3] === 0 ? undefined : this.sessions.find(sender, entry[3]);
    const name = entry[0] === PLAIN ? 'on_general_message' : String(entry[5] ?? 'handle_request');
    const request = new IncomingRequest(this, name, entry, sender, session, stored);
    if (diagnostics.handler.hasSubscribers) request.arrivedAt = real.now();
    if (session && !(request.number && session.settles)) this.sessions.charge(session, entry[4]);
    if (session && request.number) {
      session.lastId = request.number;
      if (session.cancelled?.delete(request.number)) request.cancel(cancellationOf(false));
    } else if (entry[0] === STREAM) request.cancel(callerGone());
    if (this.#refusal) {
      if (stored && !request.number) return;
      replies.refuse(request, this.#refusal);
      return this.leave(request);
    }
    this.queued++;
    // Stored mail is one sequence, whoever sent it.
    mailbox.add(stored ? STORED : (session ?? sender.instance), request);
    if (request.phase === 'answered' || !request.number) return;
    replies.owed.add(request);
    if (request.phase === 'queued' && entry[7]) request.deadline = clock.now() + entry[7];
  }

  // Nothing of a sender's may run ahead of what it sent earlier and is left in the store.
  #isHeldBack(request: IncomingRequest): boolean {
    const { replies } = this.#context;
    const isMail = request.number === 0;
    if (!(isMail && this.#leavesStoredMail) && !replies.hasLeftMailOf(request.sender)) return false;
    if (isMail) replies.leaveInStore(request);
    else replies.refuse(request, STOPPING);
    return true;
  }

  /** The request has left the mailbox, which returns its credit. Stored mail stays until it finishes. */
  leave({ session, entry, stored, number, sender, phase }: IncomingRequest): void {
    if (number) stored?.acknowledge();
    else stored?.release();
    if (!session) return;
    if (!(number && session.settles)) this.sessions.credit(session, entry[4]);
    else if (phase !== 'answered')
      this.#context.endpoint.outboxes.notify(sender, { type: 'freed', id: number });
  }

  // Its calls still run, as the caller may have meant them to. What needs the caller does not.
  #forget(session: InboundSession): void {
    for (const request of this.#context.replies.owed.values())
      if (
        request.session === session &&
        (request.entry[0] === STREAM || request.isDeferred || request.imports)
      )
        this.cancel(request, callerGone());
  }

  #blockerOf(session: InboundSession | undefined): Blocker | undefined {
    const { mailbox } = this.#context;
    const [oldest] = mailbox.running;
    if (!session || !oldest || !mailbox.isSaturated) return undefined;
    const request = requestOf(oldest);
    return {
      name: oldest.name,
      isStream: request?.phase === 'streaming',
      elapsed: real.now() - oldest.startedAt,
      id: request?.session === session ? request.number : undefined,
      begun: session.begunId,
    };
  }
}
