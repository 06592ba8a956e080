import { pause } from '../../platform/clock.ts';
import { coalesced } from '../../platform/deferred.ts';
import { type Exit, exitOf } from '../../platform/exit.ts';
import type { Contact, KnownPeer } from '../names/peer-record.ts';
import { goneBy, type Refusal } from '../refusal.ts';
import type { Reservations } from '../names/reservations.ts';
import { Session, type SessionContext } from './session.ts';

const POLL_MS = { min: 5, max: 200 };
const OUT_OF_TOUCH: Refusal = {
  code: 'ERR_IPCM_PEER_GONE',
  why: 'the service or this caller was taken for dead for a while',
};

/** What the routes of one endpoint share. */
export interface MembersContext extends SessionContext {
  readonly reservations: Reservations;
  sessionEnded(session: Session, refusal: Refusal): void;
}

/** One slot of a name. */
export interface Member {
  readonly slot: number;
  /** Its holder, or the last one if its mail is kept. */
  peer: KnownPeer | undefined;
  session: Session | undefined;
  /** Who will fill the slot again. */
  owner: Contact | undefined;
  /** The instances that were stopping without its last holder when that left: those of an earlier start. */
  outlasts?: string[];
}

/** Whether a member takes work, or will once it has restarted. */
export const isServing = ({ session, owner }: Member): boolean =>
  session ? !session.isLast : owner !== undefined;

/** Who holds a name: one peer, several replicas, or for the moment nobody. */
export class Members {
  readonly name: string;
  list: Member[] = [];
  /** What the last lookup found. A slot's session may still be with an instance that has left. */
  holders: KnownPeer[] = [];
  /** How the last instance to leave had ended. Unset if there has been none. */
  lastExit: Exit | undefined;
  /** Set by an owner whose instances are not under the name yet. */
  standIns: KnownPeer[] | undefined;
  /** The count of lookups that have begun, and the number of the last to end. */
  lookups = 0;
  lookedUp = 0;
  /** Why the last lookup failed, if it did. */
  fault: unknown;
  readonly #context: MembersContext;
  /** With instances that have been succeeded, and may still answer calls. */
  readonly #succeeded = new Set<Session>();
  readonly #listeners = new Set<() => void>();
  #unsubscribe: (() => void) | undefined;
  #pollMs = 0;
  #polling = false;
  #closed = false;

  constructor(context: MembersContext, name: string) {
    this.#context = context;
    this.name = name;
  }

  get sessions(): Session[] {
    return this.list.flatMap((member) => member.session ?? []);
  }

  /** Whether an instance is there, or is promised. */
  get expected(): boolean {
    return this.list.some((member) => member.session ?? member.owner);
  }

  /** Gives the function that ends the listening. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Looks the name up again. Never rejects. */
  readonly refresh = coalesced(async () => {
    if (this.#closed) return;
    const lookup = ++this.lookups;
    try {
      this.#update(...(await this.#lookUp()));
      this.fault = undefined;
    } catch (error) {
      this.fault = error;
    }
    this.lookedUp = lookup;
    this.#changed();
  });

  /** Takes its starter's word for the one holder of a name, which spares a start the lookup. */
  introduce(peer: KnownPeer): void {
    this.#update([peer], new Map());
    this.lookedUp = ++this.lookups;
    this.#changed();
  }

  /** Looks again after a pause that grows. For those who wait for a slot to be filled. */
  poll(): void {
    if (this.#polling) return;
    this.#polling = true;
    this.#pollMs = Math.min(Math.max(this.#pollMs * 1.5, POLL_MS.min), POLL_MS.max);
    void pause(this.#pollMs).then(() => {
      this.#polling = false;
      return this.refresh();
    });
  }

  close(refusal: Refusal): void {
    this.#closed = true;
    this.#unsubscribe?.();
    for (const session of [...this.sessions, ...this.#succeeded]) {
      session.close();
      this.#context.sessionEnded(session, refusal);
    }
    this.list = [];
    this.holders = [];
    this.#changed();
  }

  async #lookUp(): Promise<[KnownPeer[], Map<number, Contact>]> {
    if (this.standIns) return [this.standIns, new Map()];
    const { roster, reservations } = this.#context;
    const peers = await roster.find(this.name);
    if (peers.length === 1 && peers[0]!.active && !peers[0]!.service?.group)
      return [peers, new Map()];
    // A reservation is given up only once its slot is filled or done with, so read it first.
    const owners = await reservations.of(this.name);
    return [await roster.find(this.name), owners];
  }

  #update(peers: KnownPeer[], owners: Map<number, Contact>): void {
    if (this.#closed) return;
    this.holders = peers.toSorted((a, b) => a.slot - b.slot);
    const slots = new Set([
      ...peers.map((peer) => peer.slot),
      ...owners.keys(),
      ...this.sessions.map((session) => session.peer.slot),
    ]);
    this.list = [...slots]
      .sort((a, b) => a - b)
      .map((slot) => {
        const member = this.list.find((old) => old.slot === slot) ?? {
          slot,
          peer: undefined,
          session: undefined,
          owner: undefined,
        };
        const peer = peers.find((found) => found.slot === slot);
        member.owner = owners.get(slot);
        // An old instance keeps its slot until it has gone or redirected us, so that order holds.
        if (!member.session) {
          member.peer = peer;
          if (peer?.active) member.session = this.#greet(member, peer);
        } else if (peer?.instance === member.session.peer.instance)
          member.peer = member.session.peer = peer;
        return member;
      });
    if (peers.some((peer) => peer.service?.group)) this.#followRoster();
  }

  #followRoster(): void {
    this.#unsubscribe ??= this.#context.roster.onChange(() => void this.refresh());
  }

  #greet(member: Member, peer: KnownPeer): Session {
    this.#pollMs = 0;
    return new Session(this.#context, peer, {
      changed: () => this.#changed(),
      recheck: this.refresh,
      abandoned: (session) => {
        member.session = this.#greet(member, session.peer);
        this.#context.sessionEnded(session, OUT_OF_TOUCH);
        this.#changed();
      },
      redirected: (session, successor) => {
        if (member.session !== session) return;
        if (session.methods) this.#succeeded.add(session);
        else session.close();
        member.peer = successor;
        member.session = this.#greet(member, successor);
        // A reload can give replicas to a nested service that had none.
        if (successor.service?.group && !this.#unsubscribe) {
          this.#followRoster();
          void this.refresh();
        }
        this.#changed();
      },
      gone: (session, exit = presumedExit(session)) => {
        if (!this.#succeeded.delete(session)) this.#vacate(member, session, exit);
        this.#context.sessionEnded(session, goneBy(exit));
      },
    });
  }

  #vacate(member: Member, { peer, isLast, stopsToo }: Session, exit: Exit): void {
    this.lastExit = exit;
    member.session = undefined;
    const stopping = stopsToo ? [] : this.sessions.filter(({ ending }) => ending?.isForAll);
    member.outlasts = stopping.map((session) => session.peer.instance);
    // Whether another will come is not known until the next lookup. Till then, wait for one.
    member.owner = isLast ? undefined : (member.owner ?? peer.service?.owner ?? peer);
    if (!peer.kept) member.peer = undefined;
    void this.refresh();
  }

  // Kept with each session, since the one that has said so may be the first to go.
  #markStopping(): void {
    for (const { session: teller } of this.list) {
      const stopsWith = teller?.ending?.stopsWith;
      if (!stopsWith) continue;
      for (const session of this.sessions)
        session.stopsToo ||= stopsWith.includes(session.peer.instance);
    }
  }

  #changed(): void {
    this.#markStopping();
    for (const listener of [...this.#listeners]) listener();
  }
}

/** How an instance ended, as far as one can tell who did not start it. */
function presumedExit({ ending }: Session): Exit {
  const reason = ending?.reason ?? 'crashed';
  return exitOf(reason, reason === 'crashed' ? new Error('it left the bus') : undefined);
}
