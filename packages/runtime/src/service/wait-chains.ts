import type { Endpoint } from '../bus/endpoint.ts';
import { RESTART_WAITS } from '../bus/sessions/route.ts';
import type { Awaiting, Wait } from '../bus/wire/entries.ts';
import type { Sender } from '../bus/wire/frames.ts';
import type { Call } from '../calls/call.ts';
import { Requests } from '../calls/requests.ts';
import { real, type Timer } from '../platform/clock.ts';
import { printable, warn } from '../platform/report.ts';
import type { Mailbox, Turn } from './mailbox.ts';
import { requestOf } from './producer.ts';
import type { Replies } from './replies.ts';
import type { IncomingRequest } from './request.ts';

const MAX_WAITS = 32;
const MAX_PROBES = 256;
// In a probe, for a call that its sender is holding back until this service takes more.
const UNSENT = 0;
// A start may have sent a call that it does not wait for, so it is given time to finish by itself.
const LOOK_EVERY_MS = { starting: 500, ending: 50 };

/** Starts at a handler that blocks a mailbox, so that every member words the cycle alike. */
function describe(waits: Wait[]): string | undefined {
  const [head] = waits.filter((wait) => wait.blocked).sort((a, b) => (a.turn < b.turn ? -1 : 1));
  if (!head) return undefined;
  const start = waits.indexOf(head);
  const rest = [...waits.slice(start + 1), ...waits.slice(0, start)];
  return [
    head.label,
    ...rest.flatMap(({ label, blocked }) => (blocked ? [blocked, label] : label)),
    head.blocked,
  ].join(' → ');
}

/**
 * Finds handlers that wait for each other. A slow call sends a probe after itself, and each service
 * passes it on along the calls of whatever that call is waiting for. A probe that meets a handler for
 * the second time has gone round a cycle, and goes round once more to tell its members.
 *
 * A restart can be part of a cycle too, when it waits for a handler whose call waits for that restart.
 * The same probes find such a call. An instance that is ending then fails its own, and leaves the work
 * of others alone. One that is starting cannot do without its own, so the last in the chain fails.
 */
export class WaitChains {
  readonly #endpoint: Endpoint;
  readonly #mailbox: Mailbox;
  readonly #requests: Requests;
  readonly #ids = new WeakMap<Turn, string>();
  #timer: Timer | undefined;

  constructor(endpoint: Endpoint, mailbox: Mailbox, replies: Replies) {
    this.#endpoint = endpoint;
    this.#mailbox = mailbox;
    this.#requests = Requests.of(endpoint);
    this.#requests.waits = {
      current: () => mailbox.context.current,
      probe: (call) => {
        const turn = call.turn as Turn;
        if (mailbox.running.includes(turn) || turn?.key) this.#pass(call, [this.#waitOf(turn)]);
      },
    };
    endpoint.receiver.handle({
      probe: ({ id, waits, cycle, awaiting }, sender) => {
        const request = replies.owed.find(sender, id);
        if (waits.length >= MAX_WAITS) return;
        if (request) this.#follow(request, waits, cycle, awaiting);
        else if (id === UNSENT) this.#followUnsent(sender, waits, awaiting);
      },
      awaitsRestart: ({ id }) => {
        const call = this.#requests.open.get(id);
        call?.cancel(call.errorOf(RESTART_WAITS));
      },
    });
    endpoint.onEnd.add(() => real.clearInterval(this.#timer));
  }

  get hasOpenCalls(): boolean {
    return this.#requests.open.size > 0;
  }

  /** From now on, fails whatever this instance waits for that is waiting for one of these restarts. */
  refuseWaitsFor(awaiting: Awaiting | undefined): void {
    real.clearInterval(this.#timer);
    if (!awaiting || this.#endpoint.refusal) return;
    const { names, starting } = awaiting;
    const { instance, at } = this.#endpoint.contact;
    const look = (): void => {
      for (const route of this.#endpoint.routes.all)
        if (names.includes(route.members.name) && route.members.name !== starting)
          route.refuseAwaitingRestart();
      const calls = this.#requests.open.values().filter((call) => this.#isAwaited(call));
      for (const call of calls.slice(0, MAX_PROBES)) {
        const origin = starting === undefined ? { instance, at, id: call.id } : undefined;
        this.#pass(call, [this.#waitOf(call.turn as Turn)], undefined, { ...awaiting, origin });
      }
    };
    const every = starting === undefined ? LOOK_EVERY_MS.ending : LOOK_EVERY_MS.starting;
    this.#timer = real.setInterval(look, every).unref();
  }

  callsOf(turn: Turn): Call[] {
    return this.#requests.open.values().filter((call) => call.turn === turn);
  }

  /** Whether the work that made a call is still unfinished. */
  #isAwaited(call: Call): boolean {
    const request = requestOf(call.turn as Turn | undefined);
    if (request?.isDeferred) return request.phase !== 'answered';
    return this.#mailbox.running.includes(call.turn as Turn);
  }

  // While any handler could still finish by itself, a queued call is slow, not stuck.
  get #isStuck(): boolean {
    const { isSaturated, running } = this.#mailbox;
    return isSaturated && running.every((turn) => this.callsOf(turn).length > 0);
  }

  #followUnsent({ instance }: Sender, waits: Wait[], awaiting?: Awaiting): void {
    const isStuck = this.#isStuck;
    for (const turn of [...this.#mailbox.running]) {
      const wait = this.#waitOf(turn);
      const isInTheWay = isStuck || requestOf(turn)?.sender.instance === instance;
      if (isInTheWay && waits.every((earlier) => earlier.turn !== wait.turn))
        this.#passOn(turn, [...waits, wait], undefined, awaiting);
    }
  }

  #follow(request: IncomingRequest, waits: Wait[], cycle?: string, awaiting?: Awaiting): void {
    const holder = request.waitsBehind?.();
    const isBehindKey = holder !== undefined && holder !== request;
    const running = isBehindKey ? [holder] : [...this.#mailbox.running];
    // What has deferred blocks no mailbox, so it is in no cycle, but a restart can be waiting for it.
    const turns =
      awaiting && request.isDeferred
        ? new Set(this.#requests.open.values().map((call) => call.turn as Turn))
        : running;
    const own = [...turns].filter((turn) => requestOf(turn) === request);
    const isQueued =
      own.length === 0 &&
      (request.phase === 'queued' || (request.phase === 'streaming' && !request.isDeferred));
    if (isQueued && !isBehindKey && !this.#isStuck) return;
    const isBlocked = isQueued || isBehindKey;
    for (const turn of isBlocked ? running : own) {
      const wait = this.#waitOf(turn, isBlocked ? request : undefined);
      const met = waits.findIndex((earlier) => earlier.turn === wait.turn);
      if (met < 0) this.#passOn(turn, [...waits, wait], cycle, awaiting);
      else if (cycle === undefined) {
        const found = describe([wait, ...waits.slice(met + 1)]);
        if (found) this.#passOn(turn, [wait], found);
      }
    }
  }

  #passOn(turn: Turn, waits: Wait[], cycle?: string, awaiting?: Awaiting): void {
    if (cycle !== undefined && turn.cycle === undefined) {
      turn.cycle = cycle;
      const request = requestOf(turn);
      if (request?.number)
        this.#endpoint.outboxes.notify(request.sender, {
          type: 'cycle',
          id: request.number,
          cycle,
        });
      if (cycle.startsWith(`${waits.at(-1)!.label} →`))
        warn(
          `These wait for each other, and will time out: ${cycle}. Use a cast, ctx.request.defer() or a higher concurrency.`,
        );
    }
    for (const call of this.callsOf(turn)) {
      if (cycle !== undefined) call.slow.noteCycle(cycle);
      this.#pass(call, waits, cycle, awaiting);
    }
  }

  #pass(call: Call, waits: Wait[], cycle?: string, awaiting?: Awaiting): void {
    const { outboxes } = this.#endpoint;
    const { route } = call.target;
    const { name } = route.members;
    const probe = { type: 'probe', id: call.id, waits, cycle, awaiting } as const;
    if (call.session) return outboxes.notify(call.session.peer, probe);
    if (!awaiting) return;
    const { names, starting, origin } = awaiting;
    // A call back to a start that waited for it would have held up the first start too, so it does not.
    const isDown = name === starting ? waits.some((wait) => wait.blocked) : names.includes(name);
    if (isDown && route.awaitsRestart(call)) {
      if (origin) outboxes.notify(origin, { type: 'awaitsRestart', id: origin.id });
      else call.refuse(RESTART_WAITS);
    } else if (origin) {
      for (const { session } of route.candidatesFor(call))
        if (session) outboxes.notify(session.peer, { ...probe, id: UNSENT });
    }
  }

  #waitOf(turn: Turn, blocked?: IncomingRequest): Wait {
    const { contact, name } = this.#endpoint;
    const labelOf = (step: Turn): string => {
      const key = this.#endpoint.peer.service!.entity && (step.key ?? requestOf(step)?.origin?.key);
      return `${printable(name)}${key ? `[${printable(key)}]` : ''}.${printable(step.name)}`;
    };
    if (!this.#ids.has(turn)) this.#ids.set(turn, `${contact.instance}-${this.#endpoint.nextId()}`);
    return {
      turn: this.#ids.get(turn)!,
      label: labelOf(turn),
      blocked: blocked && labelOf(blocked),
    };
  }
}
