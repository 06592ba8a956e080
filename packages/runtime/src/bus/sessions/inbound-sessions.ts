import type { Condition } from '../../platform/condition.ts';
import type { Endpoint } from '../endpoint.ts';
import type { KnownPeer } from '../names/peer-record.ts';
import type { NoticeOf, SessionLimits } from '../wire/entries.ts';
import type { Sender } from '../wire/frames.ts';
import { type Amount, WEIGHT_LIMIT } from './credit.ts';

/** A session, as the service sees it. */
export interface InboundSession {
  readonly sender: Sender;
  readonly id: number;
  /** Whether the sender takes back the credit of its calls by itself. */
  readonly settles: boolean;
  /** Whether both sides read packed values. */
  readonly packs: boolean;
  /**
   * `done`: it sends no more. `redirected`: it knows of the successor. `released`: it knows that none
   * follows. `closed`: it reads no more.
   */
  phase: 'open' | 'done' | 'redirected' | 'released' | 'closed';
  /** Its messages that are in the mailbox, and those that have left it and are not credited yet. */
  readonly inMailbox: Amount;
  readonly earned: Amount;
  /** The last request to arrive, the last to begin, and those that were cancelled before they arrived. */
  lastId: number;
  begunId: number;
  cancelled?: Set<number>;
  /** The count of the `recheck`s that it has not answered. */
  rechecks: number;
  unwatch(): void;
}

type ClosingNotice = Omit<NoticeOf<'closing'>, 'type' | 'session'>;

export interface InboundSettings {
  readonly limits: SessionLimits;
  /** Returns credit for each message, for senders that decide by it. */
  readonly exact: boolean;
  readonly progress: Condition;
  /** Its sender has died, or has left in order. */
  onClosed(session: InboundSession): void;
}

/** The service's side of each `Session`. */
export class InboundSessions {
  readonly #endpoint: Endpoint;
  readonly #settings: InboundSettings;
  readonly #creditEvery: number;
  readonly #all = new Map<string, InboundSession>();
  #last: InboundSession | undefined;
  #ready = false;
  #closing: ClosingNotice | undefined;
  #successor: KnownPeer | undefined;
  #releases = false;

  constructor(endpoint: Endpoint, settings: InboundSettings) {
    this.#endpoint = endpoint;
    this.#settings = settings;
    this.#creditEvery = settings.exact ? 1 : Math.ceil(settings.limits.limit / 4);
    endpoint.receiver.handle({
      hello: (notice, sender) => this.#welcome(sender, notice),
      recount: (notice, sender) => this.#recount(this.find(sender, notice.session), notice),
      rechecked: ({ session: id }, sender) => {
        const session = this.find(sender, id);
        if (session) session.rechecks--;
        settings.progress.notify();
      },
      done: (notice, sender) => this.#done(this.find(sender, notice.session), notice),
    });
    // Some senders have given us up, and the others may wait for the credit of work that was lost.
    endpoint.onRevived.add(() => {
      for (const session of [...this.#all.values()]) {
        endpoint.outboxes.notify(session.sender, { type: 'dismissed', session: session.id });
        this.#remove(session);
      }
    });
  }

  some(phase: InboundSession['phase']): boolean {
    return [...this.#all.values()].some((session) => session.phase === phase);
  }

  find({ instance }: Sender, id: number): InboundSession | undefined {
    const last = this.#last;
    if (last?.id === id && last.sender.instance === instance) return last;
    return (this.#last = this.#all.get(`${instance} ${id}`));
  }

  /** A message whose credit the service returns has entered the mailbox. */
  charge({ inMailbox }: InboundSession, weight: number): void {
    inMailbox.count++;
    inMailbox.weight += weight;
  }

  /** Such a message has left the mailbox. */
  credit({ sender, id, inMailbox, earned }: InboundSession, weight: number): void {
    inMailbox.count--;
    inMailbox.weight -= weight;
    earned.weight += weight;
    if (++earned.count < this.#creditEvery && earned.weight < WEIGHT_LIMIT / 4) return;
    this.#endpoint.outboxes.notify(sender, { type: 'credit', session: id, ...earned });
    earned.count = earned.weight = 0;
  }

  open(): void {
    this.#ready = true;
    for (const { sender, id } of this.#all.values())
      this.#endpoint.outboxes.notify(sender, { type: 'ready', session: id });
  }

  /** Resolves once no sender has anything on its way here that it would now send to another replica. */
  async recheck(by: number): Promise<void> {
    const asked = [...this.#all.values()].filter(({ phase }) => phase === 'open');
    for (const session of asked) {
      session.rechecks++;
      this.#endpoint.outboxes.notify(session.sender, { type: 'recheck', session: session.id });
    }
    await this.#settings.progress.until(
      () => asked.every(({ phase, rechecks }) => phase !== 'open' || rechecks === 0),
      () => by,
    );
  }

  /** Asks every sender to say when it is done. */
  close(closing: ClosingNotice): void {
    if (JSON.stringify(closing) === JSON.stringify(this.#closing)) return;
    this.#closing = closing;
    for (const session of this.#all.values()) this.#tellClosing(session);
  }

  /** Sends those that are done on to the successor, and those that come later. `undefined` ends this. */
  redirect(successor: KnownPeer | undefined, unasked = false): void {
    this.#successor = successor;
    for (const session of this.#all.values())
      if (unasked || session.phase === 'done') this.#redirect(session);
  }

  /** Tells those that are done, and those that come later, that no instance follows. Their keys then move. */
  release(): void {
    this.#releases = true;
    for (const session of this.#all.values()) {
      if (session.phase !== 'done') continue;
      session.phase = 'released';
      this.#tellClosing(session);
    }
  }

  #welcome(sender: Sender, hello: NoticeOf<'hello'>): void {
    const { outboxes } = this.#endpoint;
    const id = hello.session;
    // A sender repeats its greeting until it hears that we are ready.
    const known = this.find(sender, id);
    const session = known ?? this.#add(sender, hello);
    if (!this.#closing) {
      const terms = { ...this.#settings.limits, settles: session.settles, packs: session.packs };
      outboxes.notify(sender, { type: 'welcome', session: id, terms });
      if (this.#ready) outboxes.notify(sender, { type: 'ready', session: id });
      return;
    }
    if (!known) session.phase = this.#releases ? 'released' : 'done';
    this.#tellClosing(session);
    if (!known) this.#redirect(session);
  }

  #tellClosing({ sender, id, phase }: InboundSession): void {
    const closing = this.#closing!;
    const final = closing.final || phase === 'released';
    this.#endpoint.outboxes.notify(sender, { type: 'closing', session: id, ...closing, final });
  }

  #redirect(session: InboundSession): void {
    const successor = this.#successor;
    if (!successor || session.phase === 'redirected') return;
    session.phase = 'redirected';
    this.#endpoint.outboxes.notify(session.sender, {
      type: 'redirect',
      session: session.id,
      successor,
    });
  }

  // The question came behind all that was sent, so whatever is not in the mailbox now is done or lost.
  #recount(session: InboundSession | undefined, sent: Amount): void {
    if (!session) return;
    const { sender, id, inMailbox, earned } = session;
    earned.count = earned.weight = 0;
    this.#endpoint.outboxes.notify(sender, {
      type: 'credit',
      session: id,
      count: sent.count - inMailbox.count,
      weight: sent.weight - inMailbox.weight,
      total: true,
    });
  }

  #done(session: InboundSession | undefined, { closed }: NoticeOf<'done'>): void {
    if (!session) return;
    // A sender of an earlier release says no more than `done` when it leaves.
    if (closed || !this.#closing) return this.#remove(session);
    if (session.phase === 'open') session.phase = 'done';
    this.#settings.progress.notify();
  }

  #add(sender: Sender, hello: NoticeOf<'hello'>): InboundSession {
    const { session: id, settles = false, packs = false } = hello;
    const session: InboundSession = {
      sender,
      id,
      settles,
      packs,
      phase: 'open',
      inMailbox: { count: 0, weight: 0 },
      earned: { count: 0, weight: 0 },
      lastId: 0,
      begunId: 0,
      rechecks: 0,
      unwatch: this.#endpoint.roster.watch(sender, { gone: () => this.#remove(session) }),
    };
    this.#all.set(`${sender.instance} ${id}`, session);
    return session;
  }

  #remove(session: InboundSession): void {
    session.phase = 'closed';
    session.unwatch();
    this.#all.delete(`${session.sender.instance} ${session.id}`);
    this.#last = undefined;
    this.#settings.onClosed(session);
    this.#settings.progress.notify();
  }
}
