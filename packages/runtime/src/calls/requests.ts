import type { Endpoint } from '../bus/endpoint.ts';
import { type Answer, blobsOf, FAILURE, ITEM } from '../bus/wire/entries.ts';
import type { Contact } from '../bus/names/peer-record.ts';
import { failureOf } from '../bus/refusal.ts';
import type { Session } from '../bus/sessions/session.ts';
import type { Exporter, Importer } from '../codec/references.ts';
import { afterPoll, clock, pause, type Timer } from '../platform/clock.ts';
import { CallTable } from './call-table.ts';
import type { Call } from './call.ts';
import { handleExporter, ONLY_ARGUMENTS } from './references/handles.ts';

const BLOCKED_MS = 20;
const CATCH_UP_MS = 500;

const instances = new WeakMap<Endpoint, Requests>();

/** The open calls of one endpoint. One timer serves them all: a timer each would cost more than a call. */
export class Requests {
  readonly endpoint: Endpoint;
  readonly open = new CallTable<Call>();
  /** Those who await answers that are not to a call, by a number from the same series. */
  readonly listeners = new Map<number, (answer: Answer, sender: Contact) => void>();
  /** In a service: the handler that is making a call, and what to do if that call is slow. */
  waits: { current(): object | undefined; probe(call: Call): void } | undefined;
  readonly exportHandles: Exporter;
  /** Gives the Peer for a handle that has arrived. */
  peerNamed: ((name: string) => { with(settings: { key: string }): unknown }) | undefined;
  readonly importHandles: Importer = (reference) => {
    if (reference.type !== 'handle') return undefined;
    const peer = this.peerNamed?.(reference.name);
    return reference.key === undefined ? peer : peer?.with({ key: reference.key });
  };
  #timer: Timer | undefined;
  #timerDue = Infinity;

  private constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
    this.exportHandles = handleExporter(endpoint.bus.info, ONLY_ARGUMENTS);
    endpoint.receiver.handle({
      answer: (answer, sender) => this.#answer(answer, sender),
      refused: ({ id, code, why }) => this.open.get(id)?.refuse({ code, why }),
      freed: ({ id }) => this.open.get(id)?.returnCredit(),
      readUpload: (notice, sender) => {
        const call = this.open.get(notice.id);
        call?.exports?.read(call, notice, sender);
      },
      cycle: ({ id, cycle }) => this.open.get(id)?.slow.noteCycle(cycle),
    });
    endpoint.routes.onSessionEnd.add((session, refusal) => {
      for (const call of this.open.values()) if (call.session === session) call.refuse(refusal);
    });
    endpoint.onEnd.add(() => clock.cancel(this.#timer));
  }

  static of(endpoint: Endpoint): Requests {
    if (!instances.has(endpoint)) instances.set(endpoint, new Requests(endpoint));
    return instances.get(endpoint)!;
  }

  decode(answer: Answer): unknown {
    return this.endpoint.decode(answer, this.importHandles);
  }

  /** Makes sure that the calls are looked at no later than `due`. */
  wakeBy(due: number): void {
    if (due >= this.#timerDue) return;
    clock.cancel(this.#timer);
    this.#timerDue = due;
    this.#timer = clock.after(Math.ceil(due - clock.now()), () => this.#sweep());
  }

  #sweep(): void {
    const now = clock.now();
    const lateness = now - this.#timerDue;
    this.#timerDue = Infinity;
    let next = Infinity;
    const expired: Call[] = [];
    const asked = new Set<Session>();
    for (const call of this.open.values()) {
      if (call.due <= now && call.deadline <= now) {
        expired.push(call);
        call.due = Infinity;
      } else if (call.due <= now) call.due = call.slow.look(now, asked);
      next = Math.min(next, call.due);
    }
    for (const session of asked) session.askWhoBlocks();
    if (expired.length > 0) void this.#timeOut(expired, now, lateness);
    // The more calls there are to look through, the less often.
    this.wakeBy(Math.max(next, now + this.open.size / 1000));
  }

  // A reply that has arrived beats a timeout, and timers run before input is read.
  async #timeOut(calls: Call[], now: number, lateness: number): Promise<void> {
    const { direct } = this.endpoint;
    await new Promise<void>(afterPoll);
    // This thread was blocked, and a large reply, or one in a store, takes more than one look to read.
    if (lateness > BLOCKED_MS) {
      await pause(Math.min(lateness, CATCH_UP_MS));
      if (direct.backlog)
        await Promise.race([direct.catchUp().catch(() => {}), pause(CATCH_UP_MS)]);
    }
    for (const call of calls) if (!call.settled && call.deadline <= now) call.slow.timeOut();
  }

  #answer(answer: Answer, sender: Contact): void {
    const call = this.open.get(answer[3]);
    if (!call) return this.listeners.get(answer[3])?.(answer, sender);
    const { endpoint } = this;
    try {
      if (answer[0] === FAILURE)
        call.fail(endpoint.bus.codec.decodeThrown(answer[1], blobsOf(answer)), 'service');
      else if (answer.length > 4 && !call.isNext(answer)) return;
      else if (answer.length > 5) call.exports?.invoke(call, answer, sender);
      else if (answer[0] === ITEM) {
        call.returnCredit();
        call.item?.(this.decode(answer));
      } else call.succeed(this.decode(answer));
    } catch (error) {
      call.cancel(call.errorOf(failureOf(error)));
    }
  }
}
