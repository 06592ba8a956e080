import { real, type Timer } from '../../platform/clock.ts';
import type { Exit, ExitReason } from '../../platform/exit.ts';
import type { Endpoint } from '../endpoint.ts';
import type { NoticeOf } from '../wire/entries.ts';
import type { KnownPeer } from '../names/peer-record.ts';

/** How many KiB of one sender's messages a mailbox holds, whatever their count. */
export const WEIGHT_LIMIT = 16 * 1024;

const GREETING_PAUSE_MS = { first: 1000, max: 8000 };

export interface SessionEvents {
  changed(): void;
  gone(session: Session, exit: Exit | undefined): void;
  /** The instance may well be there, but what was sent in this session may be lost. */
  abandoned(session: Session): void;
}

/**
 * One sender's standing with one instance. A service first states its terms, then returns credit as it
 * works, and before it ends it asks each sender to say when it is done. So no message is on its way to
 * a mailbox that is full or closed, and a reload loses nothing. `inbound-sessions.ts` is the other side.
 */
export class Session {
  readonly id: number;
  peer: KnownPeer;
  /** `leaving`: another instance may follow. `stopping`: none will. */
  phase: 'greeting' | 'open' | 'leaving' | 'stopping';
  /** Whether `on_start` has finished. */
  ready = false;
  /** Why the service said that it ends. */
  reason: ExitReason | undefined;
  limit = Infinity;
  rejects = false;
  methods: ReadonlySet<string> | undefined;
  /** The messages that have been sent and not credited. */
  load = 0;
  weight = 0;
  readonly #endpoint: Endpoint;
  readonly #events: SessionEvents;
  readonly #unwatch: () => void;
  readonly #weightless: string;
  #nextGreeting: Timer | undefined;

  constructor(endpoint: Endpoint, peer: KnownPeer, events: SessionEvents) {
    this.id = endpoint.nextId();
    this.#weightless = `,${this.id},0`;
    this.peer = peer;
    this.phase = peer.service ? 'greeting' : 'open';
    this.#endpoint = endpoint;
    this.#events = events;
    endpoint.sessions.set(this.id, this);
    this.#unwatch = endpoint.roster.watch(peer, {
      failing: () => this.fail(),
      gone: (exit) => {
        real.clearTimeout(this.#nextGreeting);
        endpoint.sessions.delete(this.id);
        events.gone(this, exit);
      },
    });
    if (peer.service) this.#greet(GREETING_PAUSE_MS.first);
  }

  get isFull(): boolean {
    return this.load >= this.limit || this.weight >= WEIGHT_LIMIT;
  }

  /** Counts a message against the credit, and gives the JSON of its entry's session and weight. */
  charge(bytes: number): string {
    const weight = bytes >>> 10;
    this.load++;
    this.weight += weight;
    return weight === 0 ? this.#weightless : `,${this.id},${weight}`;
  }

  /** Takes nothing more, because the instance seems to be dead. */
  fail(): void {
    if (this.phase !== 'stopping') this.phase = 'leaving';
  }

  hear(notice: NoticeOf<'welcome' | 'ready' | 'credit' | 'closing'>): void {
    if (notice.type === 'credit') {
      this.load -= notice.count;
      this.weight -= notice.weight;
    } else if (notice.type === 'ready') this.ready = true;
    else if (notice.type === 'closing') {
      this.phase = notice.final ? 'stopping' : 'leaving';
      this.reason = notice.reason;
      this.#sayDone();
    } else if (this.phase === 'greeting') {
      this.phase = 'open';
      this.limit = notice.terms.limit;
      this.rejects = notice.terms.overflow === 'reject';
      this.methods = new Set(notice.terms.methods);
    }
    this.#events.changed();
  }

  close(): void {
    if (this.peer.service && (this.phase === 'open' || this.phase === 'greeting')) this.#sayDone();
    real.clearTimeout(this.#nextGreeting);
    this.#endpoint.sessions.delete(this.id);
    this.#unwatch();
  }

  /** Makes way for a new session, because one side was taken for dead and the two no longer agree. */
  abandon(): void {
    if (this.phase !== 'open' || !this.peer.service) return;
    this.close();
    this.#events.abandoned(this);
  }

  // A greeting or its answer is lost if it meets a peer in the moment that it is taken for dead.
  #greet(pauseMs: number): void {
    if (this.ready || this.phase === 'leaving' || this.phase === 'stopping') return;
    this.#endpoint.notify(this.peer, { type: 'hello', session: this.id });
    const again = (): void => this.#greet(Math.min(pauseMs * 2, GREETING_PAUSE_MS.max));
    this.#nextGreeting = real.setTimeout(again, pauseMs).unref();
  }

  // By the way that the work went, so that it arrives after the last of it.
  #sayDone(): void {
    this.#endpoint.notify(
      { instance: this.peer.instance, at: this.peer.address },
      { type: 'done', session: this.id },
    );
  }
}
