import { hasCode } from '@ipcm/protocol-base';
import { byteSize, isPacked, type Packing, textOfPacked } from '../../codec/codec.ts';
import type { LinkedList } from '../../platform/linked-list.ts';
import { didYouMean } from '../../platform/options.ts';
import { workAddressOf } from '../names/peer-record.ts';
import { failureOf, goneBy, type Refusal, STOPPING } from '../refusal.ts';
import { CAST, outlivesReceiver, PLAIN, type WorkKind } from '../wire/entries.ts';
import type { WriteListener } from '../wire/outbox.ts';
import { leastBusy, memberForKey } from './choice.ts';
import { isServing, type Member, Members, type MembersContext } from './members.ts';
import type { KeptPlace, Outgoing } from './outgoing.ts';
import type { Session } from './session.ts';
import { type Waiting, WaitingWork } from './waiting-work.ts';

/** What a sender that never awaits may pile up for one name before it is refused. */
const MAX_UNSENT = { count: 100_000, bytes: 256 * 2 ** 20 };

const TOO_MUCH: Refusal = {
  code: 'ERR_IPCM_MAILBOX_FULL',
  why: `${MAX_UNSENT.count} messages or ${MAX_UNSENT.bytes / 2 ** 20} MiB are waiting to be sent to it. Await some before sending more`,
};

export const RESTART_WAITS: Refusal = {
  code: 'ERR_IPCM_PEER_GONE',
  why: 'the service is down, and cannot come back while this waits for it',
};

/** One sender's way to one name. It keeps work in order while it waits for a holder, or for credit. */
export class Route {
  readonly members: Members;
  /** The count of Peers that hold this route. */
  users = 0;
  /** Whether a call has failed because its service was gone, since the last instance came up. */
  hasToldOfDeath = false;
  readonly #context: MembersContext;
  readonly #onClose: () => void;
  readonly #waiting = new WaitingWork();
  #pumps = 0;
  #turn = 0;
  #refusal: Refusal | undefined;

  constructor(context: MembersContext, name: string, onClose: () => void) {
    this.#context = context;
    this.#onClose = onClose;
    this.members = new Members(context, name);
    this.members.onChange(this.#pump);
  }

  /** Whether nothing waits here. */
  get isClear(): boolean {
    return this.#waiting.count === 0;
  }

  /** Set if work that is sent now is likely to go at once to a service that reads packed values. */
  get packing(): Packing | undefined {
    const session = this.members.list[0]?.session;
    if (!session?.packs || !this.isClear) return undefined;
    return session.credit.load > 0 ? 'batched' : 'alone';
  }

  get isIdle(): boolean {
    return this.users === 0 && this.isClear && !this.members.expected;
  }

  /** Why new work is refused, if it is. */
  get refusal(): Refusal | undefined {
    return this.#refusal;
  }

  send(item: Outgoing): void {
    if (item.settled) return;
    if (this.#refusal) return item.refuse(this.#refusal);
    if (this.#waiting.count === 0) {
      const member = this.#choose(item);
      if (member && this.#tryWrite(member, item)) return;
    }
    this.#enqueue(item);
  }

  keepPlace(): KeptPlace {
    const place = this.#refusal ? undefined : this.#waiting.add(undefined, 0);
    return {
      send: (item) => (place?.node!.list ? this.#enqueue(item, place) : this.send(item)),
      release: () => place && this.#withdraw(place),
    };
  }

  /** Resolves once nothing waits here. */
  cleared(): Promise<void> {
    return this.#waiting.emptied();
  }

  /** Refuses new work, and lets what waits go on. */
  refuseMore(refusal: Refusal): void {
    this.#refusal ??= refusal;
  }

  /** The members that work which waits here could go to. */
  candidatesFor(item: Outgoing): Member[] {
    if (!item.withdraw) return [];
    return item.pin === undefined ? this.members.list : [this.#choose(item) ?? []].flat();
  }

  /** Whether the work can go nowhere until an instance has been restarted. */
  awaitsRestart(item: Outgoing): boolean {
    const isUp = ({ session }: Member): unknown =>
      session?.phase === 'open'
        ? session.ready
        : session?.phase === 'greeting' || session?.ending?.reloads;
    const candidates = this.candidatesFor(item);
    return candidates.length > 0 && !candidates.some(isUp);
  }

  refuseAwaitingRestart(): void {
    for (const { item } of this.#waiting.all)
      if (item && this.awaitsRestart(item)) item.refuse(RESTART_WAITS);
  }

  close(refusal: Refusal): void {
    this.#refusal = refusal;
    for (const waiting of this.#waiting.all) {
      this.#waiting.remove(waiting);
      waiting.item?.refuse(refusal);
    }
    this.members.close(refusal);
    this.#onClose();
  }

  /** Why there is nobody to take work of this kind. */
  vacancy(kind?: WorkKind): Refusal {
    const { fault, lastExit, sessions } = this.members;
    const last = sessions.find((session) => session.isLast);
    if (last)
      return last.ending!.reason === 'crashed'
        ? { code: 'ERR_IPCM_PEER_GONE', why: 'the service has crashed' }
        : STOPPING;
    if (sessions.some((session) => session.stopsToo)) return STOPPING;
    if (fault) return failureOf(fault);
    if (!lastExit || kind === PLAIN)
      return { code: 'ERR_IPCM_NO_SUCH_PEER', why: 'no peer on the bus has that name' };
    return goneBy(lastExit);
  }

  #enqueue(item: Outgoing, before?: Waiting): void {
    if (item.settled) return;
    const { count, bytes } = this.#waiting;
    if (count >= MAX_UNSENT.count || bytes >= MAX_UNSENT.bytes) return item.refuse(TOO_MUCH);
    const waiting = this.#waiting.add(item, this.members.lookups, before);
    item.withdraw = () => this.#withdraw(waiting);
    if (!this.members.expected) void this.members.refresh();
    this.#pump();
  }

  #withdraw(waiting: Waiting): void {
    this.#waiting.remove(waiting);
    this.#pump();
  }

  #choose(item: Outgoing): Member | undefined {
    const { list } = this.members;
    if (typeof item.pin === 'number') return list.find((member) => member.slot === item.pin);
    if (list.length <= 1) return list[0];
    if (item.pin !== undefined) return memberForKey(list, item.pin);
    // A mailbox that nobody will read takes mail only while the whole service is down.
    const canStore = (member: Member): boolean =>
      stores(member, item) && (isServing(member) || !list.some(isServing));
    return leastBusy(
      list,
      this.#turn++,
      (member) =>
        !this.#waiting.parked.has(member) && (takes(member.session, item) || canStore(member)),
    );
  }

  /** True if the item is done with: written, or refused for good. */
  #tryWrite(member: Member, item: Outgoing): boolean {
    const { session, peer } = member;
    const stored = stores(member, item);
    if (!stored && !takes(session, item)) return false;
    const outbox = this.#context.outboxes.to(workAddressOf(peer!));
    const needsCredit = !stored && peer!.service !== undefined;
    const isFull = needsCredit && session!.credit.isFull;
    if (isFull) session!.recountSoon();
    const refusal =
      objection(member, item, stored) ??
      (!stored && session!.packs ? undefined : turnIntoText(item)) ??
      (outbox.unsentWork >= MAX_UNSENT.count || outbox.unsentBytes >= MAX_UNSENT.bytes
        ? TOO_MUCH
        : undefined);
    if (refusal) item.refuse(refusal);
    else if (isFull) return false;
    else if (needsCredit) {
      const weight = byteSize(item.payload) >>> 10;
      session!.credit.charge(weight, !outlivesReceiver(item.kind));
      item.sent?.(session!, weight);
      outbox.addWork(peer!.instance, item, session!.id, weight, item);
    } else outbox.addWork('', item, 0, 0, this.#listenerFor(member, item));
    // The outbox has its copy, and may keep the item for long.
    item.payload = '';
    return true;
  }

  // With no session to end, a failed write is the only sign that a mailbox is gone.
  #listenerFor(member: Member, item: Outgoing): WriteListener {
    if (member.session) return item;
    return {
      written: (error) => {
        if (hasCode(error, 'ERR_IPCM_NO_SUCH_PEER')) void this.members.refresh();
        item.written(error);
      },
    };
  }

  // Work that is refused or written can settle at once, and so ask for another round from within one.
  readonly #pump = (): void => {
    if (this.isClear || this.#pumps++ > 0) return;
    for (; this.#pumps > 0; this.#pumps--) {
      this.#pumps = 1;
      this.#sendWaiting();
    }
    const { sessions, list } = this.members;
    if (this.#waiting.queue.first?.value.item || this.#waiting.parked.size > 0)
      if (sessions.length < Math.max(list.length, 1)) this.members.poll();
  };

  #sendWaiting(): void {
    const work = this.#waiting;
    for (const [member, list] of work.parked) {
      const stays = isServing(member) && this.members.list.includes(member);
      // The keys of a replica that has gone move to the others.
      this.#sendOrPark(list, stays ? member : undefined);
      if (!list.first) work.parked.delete(member);
    }
    this.#sendOrPark(work.queue);
  }

  #sendOrPark(list: LinkedList<Waiting>, to?: Member): void {
    const work = this.#waiting;
    for (let next; (next = list.first?.value)?.item;) {
      const member = to ?? this.#choose(next.item);
      const parked = member && work.parked.get(member);
      const isBehind = parked !== undefined && parked !== list;
      if (!isBehind && this.#advance(next, member)) work.remove(next);
      else if (member && parked !== list && (isBehind || next.item.pin !== undefined))
        work.park(next, member);
      else break;
    }
  }

  /** True if the work waits no longer. */
  #advance({ item, lookup }: Waiting, member: Member | undefined): boolean {
    if (member && this.#tryWrite(member, item!)) return true;
    const candidates = member ? [member] : item!.pin === undefined ? this.members.list : [];
    if (candidates.some(isServing)) return false;
    if (this.members.lookedUp <= lookup && !candidates.some(({ session }) => session)) return false;
    item!.refuse(this.vacancy(item!.kind));
    return true;
  }
}

/** Whether the item can go into the member's store, whoever takes it from there. */
function stores({ peer }: Member, item: Outgoing): boolean {
  return outlivesReceiver(item.kind) && peer !== undefined && (peer.kept === true || !peer.active);
}

// A call waits here until `on_start` is over, so that it survives a start that fails.
function takes(session: Session | undefined, item: Outgoing): boolean {
  return (
    session?.phase === 'open' &&
    (session.ready || outlivesReceiver(item.kind) || !session.peer.service)
  );
}

/** For a receiver that does not read packed values. Gives the reason if that has failed. */
function turnIntoText(item: Outgoing): Refusal | undefined {
  try {
    if (isPacked(item.payload)) item.payload = textOfPacked(item.payload);
    return undefined;
  } catch (error) {
    return failureOf(error);
  }
}

function objection(
  { peer, session }: Member,
  { kind, method, needsEntity, hasReferences }: Outgoing,
  stored: boolean,
): Refusal | undefined {
  if (kind !== PLAIN && !peer!.service)
    return { code: 'ERR_IPCM_UNSUPPORTED', why: 'that peer is a client, not a service' };
  if (needsEntity && !peer!.service?.entity)
    return { code: 'ERR_IPCM_UNSUPPORTED', why: 'only an entity remembers an idempotencyKey' };
  // An instance that is being replaced cannot speak for its successor, which may have the method.
  const methods = session?.phase === 'open' ? session.methods : undefined;
  if (kind === CAST && typeof method === 'string' && methods && !methods.has(method)) {
    return {
      code: 'ERR_IPCM_NO_SUCH_METHOD',
      why: `it has no such method.${didYouMean(method, methods)}`,
    };
  }
  const lack =
    hasReferences && methods && session!.lacks('handles, callbacks or streams as arguments');
  if (lack) return lack;
  const credit = stored ? undefined : session!.credit;
  if (credit?.rejects && credit.load >= credit.limit) {
    return {
      code: 'ERR_IPCM_MAILBOX_FULL',
      why: `its mailbox holds ${credit.limit} messages from this sender, which is the limit`,
    };
  }
  return undefined;
}
