import { hasCode } from '@ipcm/protocol-base';
import { byteSize, type Encoded } from '../../codec/codec.ts';
import { deferred, type Deferred } from '../../platform/deferred.ts';
import { Hold } from '../../platform/keep-alive.ts';
import { didYouMean } from '../../platform/options.ts';
import { Queue } from '../../platform/queue.ts';
import { leastBusy, memberForKey } from './choice.ts';
import type { Endpoint } from '../endpoint.ts';
import { CAST, outlivesReceiver, PLAIN, snapshot, type WorkKind } from '../wire/entries.ts';
import { isServing, type Member, Members } from './members.ts';
import type { WriteListener } from '../wire/outbox.ts';
import { CLOSED, failureOf, goneBy, type Refusal, STOPPING } from '../refusal.ts';
import type { Session } from './session.ts';

/** What a sender that never awaits may pile up for one name before it is refused. */
const MAX_UNSENT = { count: 100_000, bytes: 256 * 2 ** 20 };

/** A piece of work on its way to a name. */
export interface Outgoing extends WriteListener {
  readonly kind: WorkKind;
  payload: Encoded;
  /** The JSON of the entry's fields after its session and weight. */
  readonly fields: string;
  readonly method?: string | null;
  /** Picks the replica: a key, or the number of a slot. */
  readonly pin: string | number | undefined;
  /** It has timed out or was aborted, and need not be sent. */
  readonly settled: boolean;
  sent?(session: Session): void;
  refuse(refusal: Refusal): void;
}

interface Held {
  readonly item: Outgoing;
  readonly bytes: number;
  /** Only a lookup that began after this one can show that the name is not there. */
  readonly lookup: number;
}

const TOO_MUCH: Refusal = {
  code: 'ERR_IPCM_MAILBOX_FULL',
  why: `${MAX_UNSENT.count} messages or ${MAX_UNSENT.bytes / 2 ** 20} MiB are waiting to be sent to it. Await some before sending more`,
};

/** One sender's way to one name. It keeps work in order while it waits for a holder, or for credit. */
export class Route {
  readonly members: Members;
  /** The count of Peers that hold this route. */
  users = 0;
  /** Whether a call has failed because its service was gone, since the last instance came up. */
  hasToldOfDeath = false;
  readonly #endpoint: Endpoint;
  readonly #held = new Queue<Held>();
  /** Work that waits for one replica, set aside so that the others go on. */
  readonly #parked = new Map<Member, Queue<Held>>();
  readonly #hold = new Hold();
  #cleared: Deferred<void> | undefined;
  #count = 0;
  #bytes = 0;
  #turn = 0;
  #refusal: Refusal | undefined;

  constructor(endpoint: Endpoint, name: string) {
    this.#endpoint = endpoint;
    this.members = new Members(endpoint, name);
    this.members.onChange(() => this.#pump());
  }

  /** Whether nothing waits here. */
  get isClear(): boolean {
    return this.#count === 0;
  }

  /** Why new work is refused, if it is. */
  get refusal(): Refusal | undefined {
    return this.#refusal;
  }

  send(item: Outgoing): void {
    if (item.settled) return;
    if (this.#refusal) return item.refuse(this.#refusal);
    if (this.#count === 0) {
      const member = this.#choose(item);
      if (member && this.#tryWrite(member, item)) return;
    }
    while (this.#held.first?.item.settled) this.#release(this.#held);
    if (this.#count >= MAX_UNSENT.count || this.#bytes >= MAX_UNSENT.bytes)
      return item.refuse(TOO_MUCH);
    const bytes = byteSize((item.payload = snapshot(item.payload)));
    this.#held.push({ item, bytes, lookup: this.members.lookups });
    this.#count++;
    this.#bytes += bytes;
    if (!this.members.expected) void this.members.refresh();
    this.#pump();
  }

  /** Resolves once nothing waits here. */
  async cleared(): Promise<void> {
    if (this.#count > 0) await (this.#cleared ??= deferred()).promise;
  }

  /** Refuses new work, and lets what waits go on. */
  refuseMore(refusal: Refusal): void {
    this.#refusal = refusal;
  }

  close(refusal: Refusal): void {
    this.#refusal = refusal;
    for (const queue of [...this.#parked.values(), this.#held])
      while (queue.size > 0) this.#release(queue).refuse(refusal);
    this.members.close(refusal);
    this.#endpoint.routes.delete(this);
  }

  closeIfIdle(): boolean {
    const isIdle = this.users === 0 && this.isClear && !this.members.expected;
    if (isIdle) this.close(CLOSED);
    return isIdle;
  }

  /** Why there is nobody to take work of this kind. */
  vacancy(kind?: WorkKind): Refusal {
    const { fault, lastExit, sessions } = this.members;
    const stopping = sessions.find((session) => session.phase === 'stopping');
    if (stopping)
      return stopping.reason === 'crashed'
        ? { code: 'ERR_IPCM_PEER_GONE', why: 'the service has crashed' }
        : STOPPING;
    if (fault) return failureOf(fault);
    if (!lastExit || kind === PLAIN)
      return { code: 'ERR_IPCM_NO_SUCH_PEER', why: 'no peer on the bus has that name' };
    return goneBy(lastExit);
  }

  #choose(item: Outgoing): Member | undefined {
    const { list } = this.members;
    if (typeof item.pin === 'number') return list.find((member) => member.slot === item.pin);
    if (list.length <= 1) return list[0];
    if (item.pin !== undefined) return memberForKey(list, item.pin);
    return leastBusy(
      list,
      this.#turn++,
      (member) =>
        !this.#parked.has(member) && (stores(member, item) || takes(member.session, item)),
    );
  }

  /** True if the item is done with: written, or refused for good. */
  #tryWrite(member: Member, item: Outgoing): boolean {
    const { session, peer } = member;
    const stored = stores(member, item);
    if (!stored && !takes(session, item)) return false;
    const bytes = byteSize(item.payload);
    const outbox = this.#endpoint.outbox(peer!.address);
    const refusal =
      objection(member, item, stored) ??
      (outbox.unsent >= MAX_UNSENT.count || outbox.unsentBytes >= MAX_UNSENT.bytes
        ? TOO_MUCH
        : undefined);
    if (refusal) item.refuse(refusal);
    else if (stored || !peer!.service)
      outbox.add('', item.kind, item.payload, `,0,0${item.fields}`, this.#receiptFor(member, item));
    else if (session!.isFull) return false;
    else {
      const account = session!.charge(bytes);
      item.sent?.(session!);
      outbox.add(peer!.instance, item.kind, item.payload, account + item.fields, item);
    }
    return true;
  }

  // With no session to end, a failed write is the only sign that a mailbox is gone.
  #receiptFor(member: Member, item: Outgoing): WriteListener {
    if (member.session) return item;
    return {
      written: (error) => {
        if (hasCode(error, 'ERR_IPCM_NO_SUCH_PEER')) void this.members.refresh();
        item.written(error);
      },
    };
  }

  #pump(): void {
    for (const [member, queue] of this.#parked) {
      while (
        queue.first &&
        this.#advance(queue.first, this.members.list.includes(member) ? member : undefined)
      )
        this.#release(queue);
      if (queue.size === 0) this.#parked.delete(member);
    }
    for (let held = this.#held.first; held; held = this.#held.first) {
      const member = this.#choose(held.item);
      if (!(member && this.#parked.has(member)) && this.#advance(held, member))
        this.#release(this.#held);
      else if (member && (held.item.pin !== undefined || this.#parked.has(member)))
        this.#park(member);
      else break;
    }
    this.#hold.set(this.#count > 0);
    if (this.#count === 0) {
      this.#cleared?.resolve();
      this.#cleared = undefined;
    } else if (this.members.sessions.length < Math.max(this.members.list.length, 1))
      this.members.poll();
  }

  #advance({ item, lookup }: Held, member: Member | undefined): boolean {
    if (item.settled || (member && this.#tryWrite(member, item))) return true;
    const candidates = member ? [member] : item.pin === undefined ? this.members.list : [];
    if (candidates.some(isServing)) return false;
    if (this.members.lookedUp <= lookup && !candidates.some(({ session }) => session)) return false;
    item.refuse(this.vacancy(item.kind));
    return true;
  }

  #park(member: Member): void {
    const queue = this.#parked.get(member) ?? new Queue();
    this.#parked.set(member, queue);
    queue.push(this.#held.shift()!);
  }

  #release(queue: Queue<Held>): Outgoing {
    const { item, bytes } = queue.shift()!;
    this.#count--;
    this.#bytes -= bytes;
    return item;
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

function objection(
  { peer, session }: Member,
  { kind, method }: Outgoing,
  stored: boolean,
): Refusal | undefined {
  if (kind !== PLAIN && !peer!.service)
    return { code: 'ERR_IPCM_UNSUPPORTED', why: 'that peer is a client, not a service' };
  if (kind === CAST && session?.methods && !session.methods.has(method!)) {
    return {
      code: 'ERR_IPCM_NO_SUCH_METHOD',
      why: `it has no such method.${didYouMean(method!, session.methods)}`,
    };
  }
  if (!stored && session!.rejects && session!.load >= session!.limit) {
    return {
      code: 'ERR_IPCM_MAILBOX_FULL',
      why: `its mailbox holds ${session!.limit} messages from this sender, which is the limit`,
    };
  }
  return undefined;
}
