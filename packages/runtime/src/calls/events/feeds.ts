import type { Contact } from '../../bus/names/peer-record.ts';
import { goneBy, type Refusal } from '../../bus/refusal.ts';
import { isServing } from '../../bus/sessions/members.ts';
import type { Session } from '../../bus/sessions/session.ts';
import {
  type Answer,
  type EventOrigin,
  eventOriginOf,
  type Handover,
  type NoticeOf,
} from '../../bus/wire/entries.ts';
import { exitOf } from '../../platform/exit.ts';
import { queueMicrotask } from '../../platform/microtask.ts';
import type { Target } from '../call.ts';
import { Feed } from './feed.ts';

const LOST: Refusal = {
  code: 'ERR_IPCM_UNREACHABLE',
  why: 'some of its events were lost on their way',
};

const NO_KEY: Refusal = {
  code: 'ERR_IPCM_BAD_OPTION',
  why: "an entity's events belong to a key. Write handle.get(key).subscribe()",
};

/** What the feeds tell their subscription. */
export interface FeedListener {
  /** Every replica knows of the subscription. */
  established(): void;
  event(entry: Answer, from: Contact): void;
  /** With no refusal, the service has ended in order. */
  ended(refusal?: Refusal): void;
}

/** Keeps one subscription known to every instance of a name, as they come and go. */
export class Feeds {
  readonly id: number;
  readonly #target: Target;
  readonly #event: string;
  readonly #listener: FeedListener;
  readonly #all = new Map<string, Feed>();
  readonly #asked = new WeakSet<Session>();
  /** For each replica, the last of its feeds to end. */
  readonly #ended = new Map<string, Feed>();
  readonly #stopFollowing: () => void;
  #lastEnded: Feed | undefined;
  #phase: 'looking up' | 'asking' | 'established' | 'closed' = 'looking up';

  constructor(target: Target, event: string, listener: FeedListener) {
    const { requests, route } = target;
    this.id = requests.endpoint.nextId();
    this.#target = target;
    this.#event = event;
    this.#listener = listener;
    route.users++;
    this.#stopFollowing = route.members.onChange(() => this.#follow());
    void route.members.refresh().then(() => {
      if (this.#phase === 'looking up') this.#phase = 'asking';
      this.#follow();
    });
  }

  take(entry: Answer, { instance }: Contact): void {
    const feed = this.#all.get(instance);
    // The last events of an instance that exits may come twice.
    if (!feed || entry[4]! <= feed.received) return;
    if (entry[4] !== ++feed.received) this.#listener.ended(LOST);
    else if (feed.held) feed.held.push(entry);
    else this.#listener.event(entry, feed.contact);
    if (feed.received === feed.successor?.sent) this.#advance();
  }

  /** An instance that follows another says this unasked. */
  confirm({ sent, emitter, after }: NoticeOf<'subscribed'>, from: Contact): void {
    const feed = this.#all.get(from.instance) ?? this.#add(from, emitter);
    if (sent !== feed.received) return this.#listener.ended(LOST);
    if (after) this.#putBehind(feed, after);
    feed.confirm();
    this.#advance();
  }

  dismiss({ sent, reason, refusal }: NoticeOf<'unsubscribed'>, { instance }: Contact): void {
    const feed = this.#all.get(instance);
    if (!feed) return;
    if (refusal || sent !== feed.received) return this.#listener.ended(refusal ?? LOST);
    feed.confirm();
    feed.endReason = reason;
  }

  close(): void {
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    this.#target.route.users--;
    this.#stopFollowing();
    for (const feed of this.#all.values()) feed.close(this.id);
    this.#all.clear();
  }

  #follow(): void {
    if (this.#phase === 'looking up' || this.#phase === 'closed') return;
    const { route, requests } = this.#target;
    const { members } = route;
    const { sessions } = members;
    for (const session of sessions) {
      if (session.phase === 'greeting' || this.#asked.has(session)) continue;
      const refusal = session.lacks('events') ?? this.#missingKey(session);
      if (refusal) return this.#listener.ended(refusal);
      this.#ask(session);
    }
    if (members.list.some(({ session, owner }) => owner && !session)) members.poll();
    if (this.#phase === 'asking') return this.#establish();
    const closed = requests.endpoint.refusal ?? route.refusal;
    if (members.expected || (this.#all.size > 0 && !closed)) return;
    this.#listener.ended(this.#whyEnded(closed));
  }

  #missingKey({ peer }: Session): Refusal | undefined {
    return peer.service!.entity && this.#target.pin === undefined ? NO_KEY : undefined;
  }

  #establish(): void {
    const { route } = this.#target;
    const serving = route.members.list.filter(isServing);
    if (route.refusal || serving.length === 0)
      return this.#listener.ended(route.refusal ?? route.vacancy());
    if (!serving.every(({ session }) => this.#all.get(session?.peer.instance ?? '')?.isConfirmed))
      return;
    this.#phase = 'established';
    this.#listener.established();
  }

  #whyEnded(closed: Refusal | undefined): Refusal | undefined {
    // The subscriber's own side has gone.
    if (closed?.code === 'ERR_IPCM_CLOSED' && this.#all.size > 0) return undefined;
    const { endpoint } = this.#target.requests;
    if (endpoint.refusal && this.#all.size > 0) return endpoint.refusal;
    const { endReason } = [...this.#all.values()][0] ?? this.#lastEnded ?? {};
    if (endReason && endReason !== 'crashed' && endReason !== 'killed') return undefined;
    return goneBy(this.#target.route.members.lastExit ?? exitOf(endReason ?? 'crashed'));
  }

  #ask(session: Session): void {
    const { peer } = session;
    const { pin } = this.#target;
    const known = this.#all.get(peer.instance);
    this.#asked.add(session);
    const since = known?.isConfirmed ? 'before' : this.#phase === 'asking' ? 'now' : 'start';
    (known ?? this.#add(peer, eventOriginOf(peer.service!))).ask({
      type: 'subscribe',
      id: this.id,
      event: this.#event,
      key: pin?.toString(),
      since,
    });
  }

  #add({ instance, at }: Contact, emitter: EventOrigin): Feed {
    const { endpoint } = this.#target.requests;
    const feed: Feed = new Feed(endpoint, { instance, at }, emitter, () => this.#advance());
    if (this.#mustWait(feed)) feed.held = [];
    this.#all.set(instance, feed);
    // A reload has replaced an instance that could not get its last events to us in time.
    const before = this.#ended.get(emitter.replica);
    if (before?.isConfirmed && !before.endReason && before.emitter.restarts === emitter.restarts)
      queueMicrotask(() => this.#listener.ended(LOST));
    return feed;
  }

  // A subscriber that was blocked may hear from the instances in any order.
  #putBehind(feed: Feed, after: Handover): void {
    const { instance, emitter, sent } = after;
    if (this.#ended.get(emitter.replica)?.contact.instance === instance) return;
    (this.#all.get(instance) ?? this.#add(after, emitter)).successor = { feed, sent };
    if (feed.received === 0) feed.held ??= [];
  }

  #mustWait(feed: Feed): boolean {
    return [...this.#all.values()].some((other) => feed.waitsFor(other));
  }

  /** Forgets the feeds that are gone, and lets through the events that were waiting for them. */
  #advance(): void {
    const canMove = (feed: Feed): boolean => (feed.isGone || !!feed.held) && !this.#mustWait(feed);
    for (let feed; (feed = [...this.#all.values()].find(canMove));) {
      for (const entry of feed.held ?? []) this.#listener.event(entry, feed.contact);
      feed.held = undefined;
      if (!feed.isGone) continue;
      if (feed.wasCutOff) return this.#listener.ended(LOST);
      this.#all.delete(feed.contact.instance);
      if (!feed.successor) this.#ended.set(feed.emitter.replica, (this.#lastEnded = feed));
    }
    // After the session with that instance has learnt how it ended.
    queueMicrotask(() => this.#follow());
  }
}
