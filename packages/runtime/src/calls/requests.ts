import type { Endpoint } from '../bus/endpoint.ts';
import { type Answer, FAILURE, ITEM } from '../bus/wire/entries.ts';
import { failureOf } from '../bus/refusal.ts';
import { clock, type Timer } from '../platform/clock.ts';
import { CallTable } from './call-table.ts';
import type { Call } from './call.ts';

const instances = new WeakMap<Endpoint, Requests>();

/** The open calls of one endpoint. One timer serves them all: a timer each would cost more than a call. */
export class Requests {
  readonly endpoint: Endpoint;
  readonly open = new CallTable<Call>();
  /** In a service: the handler that is making a call, and what to do if that call is slow. */
  waits: { current(): object | undefined; probe(call: Call): void } | undefined;
  #timer: Timer | undefined;
  #timerDue = Infinity;

  private constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
    endpoint.onAnswer = (answer) => this.#answer(answer);
    endpoint.onNotice('refused', ({ id, code, why }) => this.open.get(id)?.refuse({ code, why }));
    endpoint.onNotice('cycle', ({ id, cycle }) => this.open.get(id)?.noteCycle(cycle));
    endpoint.onSessionEnd = (session, refusal) => {
      for (const call of this.open.values()) if (call.session === session) call.refuse(refusal);
    };
    endpoint.onEnd.add(() => clock.cancel(this.#timer));
  }

  static of(endpoint: Endpoint): Requests {
    if (!instances.has(endpoint)) instances.set(endpoint, new Requests(endpoint));
    return instances.get(endpoint)!;
  }

  /** Makes sure that the calls are looked at no later than `due`. */
  wakeBy(due: number): void {
    if (due >= this.#timerDue) return;
    clock.cancel(this.#timer);
    this.#timerDue = due;
    this.#timer = clock.after(Math.ceil(due - clock.now()), () => this.#sweep());
  }

  #sweep(): void {
    this.#timerDue = Infinity;
    const now = clock.now();
    let next = Infinity;
    for (const call of this.open.values()) {
      if (call.due <= now) call.onDue(now);
      if (!call.settled) next = Math.min(next, call.due);
    }
    // The more calls there are to look through, the less often.
    this.wakeBy(Math.max(next, now + this.open.size / 1000));
  }

  #answer(answer: Answer): void {
    const call = this.open.get(answer[3]);
    if (!call) return;
    const { endpoint } = this;
    try {
      if (answer[0] === FAILURE)
        call.fail(endpoint.bus.codec.decodeThrown(answer[1], answer[2] || []));
      else if (answer[0] === ITEM) call.item?.(endpoint.decode(answer));
      else call.succeed(endpoint.decode(answer));
    } catch (error) {
      call.cancel(call.errorOf(failureOf(error)));
    }
  }
}
