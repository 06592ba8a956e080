import type { Session } from '../bus/sessions/session.ts';
import { type Blocker, STREAM } from '../bus/wire/entries.ts';
import { printable } from '../platform/report.ts';
import type { Call } from './call.ts';

// A call from a handler that has had no answer for this long may be part of a cycle.
const PROBE_AFTER_MS = 500;
// When, in parts of its timeout, a call asks what it waits behind. At the end it is too late to ask.
const ASK_AT = [0.5, 0.9];

/** How long a call may wait before it counts as slow. */
export function firstLookAfter(timeout: number, isFromHandler: boolean): number {
  return Math.min(timeout * ASK_AT[0]!, isFromHandler ? PROBE_AFTER_MS : Infinity);
}

/** Finds out what holds a call up, so that its timeout can say so. */
export class SlowCall {
  /** The handlers that wait for each other, if a probe has found that it is among them. */
  #cycle: string | undefined;
  readonly #call: Call;
  #nextProbe = 0;
  #probes = 0;

  constructor(call: Call) {
    this.#call = call;
  }

  noteCycle(cycle: string): void {
    this.#cycle = cycle;
  }

  /** For a stream, whose reader waits for each item in turn. */
  waitAnew(): void {
    this.#nextProbe = 0;
  }

  /** Gives when to look again. Adds to `asked` the session to ask for the cause, if it is time for that. */
  look(now: number, asked: Set<Session>): number {
    const { deadline, turn, target } = this.#call;
    const { requests, timeout } = target;
    if (!turn) this.#nextProbe = Infinity;
    if (now >= this.#nextProbe) {
      // A probe is lost if the call has not arrived yet, so more follow, ever more rarely.
      this.#nextProbe = this.#cycle ? Infinity : now + PROBE_AFTER_MS * 2 ** this.#probes++;
      requests.waits?.probe(this.#call);
    }
    const asks = timeout === Infinity ? [] : ASK_AT.map((part) => deadline - timeout * (1 - part));
    const session = this.#blockedSession;
    if (session && now + 1 >= asks[0]!) asked.add(session);
    return Math.min(deadline, this.#nextProbe, ...asks.filter((at) => at > now + 1));
  }

  timeOut(): void {
    const call = this.#call;
    const why = `there was no answer within ${call.target.timeout} ms${this.#cause}`;
    call.cancel(call.errorOf({ code: 'ERR_IPCM_TIMEOUT', why }), true);
  }

  get #cause(): string {
    if (this.#cycle) return `. These wait for each other: ${this.#cycle}`;
    const { id, session, kind } = this.#call;
    const blocker = this.#blockedSession?.blocker;
    if (!blocker || blocker.id === id) return '';
    const isBehind = !session || id > blocker.begun || kind === STREAM;
    return isBehind ? `. ${describeBlocker(blocker)}` : '';
  }

  /** Its session, or while it waits for credit the one that has none left. */
  get #blockedSession(): Session | undefined {
    const { session, target } = this.#call;
    return session ?? target.route.members.sessions.find(({ credit }) => credit.isFull);
  }
}

function describeBlocker({ name, isStream, elapsed }: Blocker): string {
  const held = `${printable(name)}, which had held the mailbox for ${Math.round(elapsed)} ms`;
  return isStream
    ? `It waited behind a step of the stream ${held}. A generator that waits for events must first call ctx.request.defer()`
    : `It waited behind ${held}. A handler that waits long can free the mailbox with ctx.request.defer(); or raise concurrency`;
}
