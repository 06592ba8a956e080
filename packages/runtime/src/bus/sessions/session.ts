import { real, type Timer } from '../../platform/clock.ts';
import type { Exit } from '../../platform/exit.ts';
import { type KnownPeer, workAddressOf } from '../names/peer-record.ts';
import type { Roster } from '../names/roster.ts';
import type { Refusal } from '../refusal.ts';
import type { Blocker, Notice, NoticeOf } from '../wire/entries.ts';
import type { Outboxes } from '../wire/outboxes.ts';
import { Credit } from './credit.ts';

const GREETING_PAUSE_MS = { first: 1000, max: 8000 };
const RECOUNT_AFTER_MS = 1000;

export const SESSION_NOTICES = [
  'welcome',
  'ready',
  'credit',
  'closing',
  'redirect',
  'dismissed',
  'blocker',
  'recheck',
] as const;

/** What the sessions of one endpoint share. */
export interface SessionContext {
  readonly roster: Roster;
  readonly outboxes: Outboxes;
  readonly sessions: Map<number, Session>;
  /** False where frames are stored, since any release may be the one to read them. */
  readonly mayPack: boolean;
  nextId(): number;
}

export interface SessionEvents {
  changed(): void;
  /** Resolves once the replicas have been looked up anew. */
  recheck(): Promise<void>;
  gone(session: Session, exit: Exit | undefined): void;
  /** The instance may well be there, but what was sent in this session may be lost. */
  abandoned(session: Session): void;
  /** New work goes to the successor. This instance still answers what it has. */
  redirected(session: Session, successor: KnownPeer): void;
}

/**
 * One sender's standing with one instance. A service first states its limits, then returns credit as it
 * works, and before it ends it asks each sender to say when it is done. So no message is on its way to
 * a mailbox that is full or closed, and a reload loses nothing. `inbound-sessions.ts` is the other side.
 */
export class Session {
  readonly id: number;
  readonly credit = new Credit();
  peer: KnownPeer;
  phase: 'greeting' | 'open' | 'closing';
  /** Whether `on_start` has finished. */
  ready = false;
  /** Whether the service has agreed to packed values. */
  packs = false;
  /** What the service has said of its end. */
  ending: NoticeOf<'closing'> | undefined;
  /** Set once another replica has said that this one stops with it. */
  stopsToo = false;
  methods: ReadonlySet<string> | undefined;
  /** The service's last answer to `askWhoBlocks`. */
  blocker: Blocker | undefined;
  readonly #context: SessionContext;
  readonly #events: SessionEvents;
  readonly #unwatch: () => void;
  #nextGreeting: Timer | undefined;
  #nextRecount: Timer | undefined;

  constructor(context: SessionContext, peer: KnownPeer, events: SessionEvents) {
    this.id = context.nextId();
    this.peer = peer;
    this.phase = peer.service ? 'greeting' : 'open';
    this.#context = context;
    this.#events = events;
    context.sessions.set(this.id, this);
    this.#unwatch = context.roster.watch(peer, {
      failing: () => (this.phase = 'closing'),
      gone: (exit) => {
        this.#forget();
        events.gone(this, exit);
      },
    });
    if (peer.service) this.#greet(GREETING_PAUSE_MS.first);
  }

  /** Whether the service has said that it ends, and that no other instance follows. */
  get isLast(): boolean {
    return this.ending?.final === true;
  }

  /** Why the peer cannot do what the first release could not, if it cannot. */
  lacks(feature: string): Refusal | undefined {
    const code = 'ERR_IPCM_UNSUPPORTED';
    if (!this.peer.service) return { code, why: 'that peer is a client, not a service' };
    if (!this.methods || this.credit.settles) return undefined;
    return { code, why: `the service runs ipcm 0.1.0, which has no ${feature}. Upgrade it` };
  }

  /** A call has settled, or has left the mailbox. */
  settle(weight: number): void {
    const wasFull = this.credit.isFull;
    this.credit.settle(weight);
    if (wasFull) this.#events.changed();
  }

  /** A volatile protocol can lose a message or its credit, so a sender that is held up compares counts. */
  recountSoon(): void {
    if (!this.credit.settles || this.credit.sent.count === 0) return;
    this.#nextRecount ??= real
      .setTimeout(() => {
        this.#nextRecount = undefined;
        if (this.phase !== 'open') return;
        this.#tellAfterWork({ type: 'recount', session: this.id, ...this.credit.sent });
        if (this.credit.isFull) this.recountSoon();
      }, RECOUNT_AFTER_MS)
      .unref();
  }

  askWhoBlocks(): void {
    this.#context.outboxes.notify(this.peer, { type: 'whoBlocks', session: this.id });
  }

  hear(notice: NoticeOf<(typeof SESSION_NOTICES)[number]>): void {
    switch (notice.type) {
      case 'dismissed':
        return this.abandon();
      case 'redirect':
        return this.#events.redirected(this, notice.successor);
      case 'recheck':
        return void this.#events
          .recheck()
          .then(() => this.#tellAfterWork({ type: 'rechecked', session: this.id }));
      case 'blocker':
        return void (this.blocker = notice.blocker);
      case 'credit':
        this.credit.take(notice);
        break;
      case 'ready':
        this.ready = true;
        break;
      case 'closing':
        this.phase = 'closing';
        this.ending = notice;
        this.#tellAfterWork({ type: 'done', session: this.id });
        break;
      case 'welcome':
        if (this.phase !== 'greeting') return;
        this.phase = 'open';
        this.credit.agree(notice.terms);
        this.packs = notice.terms.packs === true;
        this.methods = new Set(notice.terms.methods);
    }
    this.#events.changed();
  }

  close(): void {
    if (this.peer.service) this.#tellAfterWork({ type: 'done', session: this.id, closed: true });
    this.#forget();
    this.#unwatch();
  }

  /** Makes way for a new session, because one side was taken for dead and the two no longer agree. */
  abandon(): void {
    if (this.phase !== 'open' || !this.peer.service) return;
    this.close();
    this.#events.abandoned(this);
  }

  #forget(): void {
    real.clearTimeout(this.#nextGreeting);
    real.clearTimeout(this.#nextRecount);
    this.#context.sessions.delete(this.id);
  }

  // A greeting or its answer is lost if it meets a peer in the moment that it is taken for dead.
  #greet(pauseMs: number): void {
    if (this.ready || this.phase === 'closing') return;
    const { outboxes, mayPack: packs } = this.#context;
    outboxes.notify(this.peer, { type: 'hello', session: this.id, settles: true, packs });
    const again = (): void => this.#greet(Math.min(pauseMs * 2, GREETING_PAUSE_MS.max));
    this.#nextGreeting = real.setTimeout(again, pauseMs).unref();
  }

  // By the way that the work went, so that it arrives after the last of it.
  #tellAfterWork(notice: Notice): void {
    const { peer } = this;
    const { outboxes } = this.#context;
    outboxes.notify({ instance: peer.instance, at: workAddressOf(peer) }, notice);
    // An instance that has handed its mailbox over no longer reads it.
    if (notice.type === 'done' && notice.closed && this.ending && workAddressOf(peer) !== peer.at)
      outboxes.notify(peer, notice);
  }
}
