import { hasCode, IpcmError } from '@ipcm/protocol-base';
import {
  type Answer,
  CALL,
  type Fields,
  type MailOrigin,
  type Meta,
  originField,
  STREAM,
  type WorkKind,
} from '../bus/wire/entries.ts';
import { errorOf, failureOf, GAP, type Refusal } from '../bus/refusal.ts';
import type { Outgoing } from '../bus/sessions/outgoing.ts';
import type { Route } from '../bus/sessions/route.ts';
import type { Session } from '../bus/sessions/session.ts';
import type { Packing, Payload } from '../codec/codec.ts';
import type { Exporter, Reference } from '../codec/references.ts';
import { clock } from '../platform/clock.ts';
import { diagnostics, type Headers, headersOf, type Trace } from '../platform/diagnostics.ts';
import { hold, release } from '../platform/keep-alive.ts';
import { printable } from '../platform/report.ts';
import { unwatchSignal, watchSignal } from './abort-signals.ts';
import { rejectWithCaller } from './caller-stack.ts';
import { metaToSend } from './meta.ts';
import { Exports } from './references/exports.ts';
import type { Requests } from './requests.ts';
import { firstLookAfter, SlowCall } from './slow-call.ts';

/** Where calls go, and under which settings. */
export interface Target {
  readonly requests: Requests;
  readonly route: Route;
  /** `Infinity` for none. */
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  readonly pin: string | number | undefined;
  readonly meta: Meta | undefined;
  /** What all its work carries, and the field for just that, made once. */
  readonly origin: MailOrigin | undefined;
  originField: Fields | undefined;
}

/** A method's name, or null for `handle_request`, with its JSON made once. */
export interface Method {
  readonly name: string | null;
  readonly json: string;
}

export const methodOf = (name: string | null): Method => ({
  name,
  json: JSON.stringify(name),
});

/** One request, from the moment it is made until it has settled, which it does once. */
export class Call implements Outgoing, Exporter {
  kind: WorkKind = CALL;
  readonly id: number;
  readonly method: string | null;
  readonly pin: string | number | undefined;
  readonly fields: (number | string)[];
  readonly target: Target;
  payload: Payload = '';
  meta: Meta | undefined = undefined;
  exports: Exports | undefined = undefined;
  hasReferences = false;
  /** Who made the error that it has failed with. An abort's reason is the caller's, and stays as it is. */
  failedBy: 'caller' | 'runtime' | 'service' = 'caller';
  settled = false;
  session: Session | undefined = undefined;
  /** When it next needs looking at: for a probe, or at its deadline. */
  due = Infinity;
  /** The handler that made it, in a service. */
  turn: object | undefined = undefined;
  deadline = Infinity;
  withdraw: (() => void) | undefined = undefined;
  /** The weight of the credit that it holds, or -1 for none. */
  #weight = -1;
  #slow: SlowCall | undefined = undefined;
  #trace: Trace<{ headers: Headers }> | undefined = undefined;
  readonly #resolve: (value: unknown) => void;
  readonly #reject: ((error: unknown) => void) | undefined;

  /** For a stream. */
  declare item?: (value: unknown) => void;
  /** The numbers of its last item, and of the last run of a callback. */
  declare lastItem?: number;
  declare lastRun?: number;

  /** Without `reject`, `resolve` is that of a promise, and is given a rejection too. */
  constructor(
    target: Target,
    method: Method,
    resolve: (value: unknown) => void,
    reject?: (error: unknown) => void,
  ) {
    this.id = target.requests.endpoint.nextId();
    this.method = method.name;
    this.pin = target.pin;
    this.fields = [method.json, this.id, target.timeout === Infinity ? 0 : target.timeout];
    this.target = target;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  /** The same as `ctx.request.id` in the handler. */
  get requestId(): string {
    return `${this.target.requests.endpoint.contact.instance}-${this.id}`;
  }

  get needsEntity(): boolean {
    return this.target.origin?.idempotencyKey !== undefined;
  }

  get label(): string {
    return `${printable(this.target.route.members.name)}.${printable(this.method ?? 'handle_request')}`;
  }

  /** Made on first use: most calls are answered before they are due. */
  get slow(): SlowCall {
    return (this.#slow ??= new SlowCall(this));
  }

  /** False if the value cannot travel, in which case the call has failed. */
  encode(value: unknown, packing?: Packing): boolean {
    try {
      this.meta = metaToSend(this.target.meta);
      this.payload = this.target.requests.endpoint.bus.codec.encodePayload(
        value,
        this.method === null ? 'content' : 'args',
        this,
        packing,
      );
      this.exports?.open();
      return true;
    } catch (error) {
      this.settled = true;
      this.#report(this.errorOf(failureOf(error)));
      return false;
    }
  }

  export(value: object, type: Reference['type']): Reference {
    this.hasReferences = true;
    if (type === 'handle') return this.target.requests.exportHandles.export(value, type);
    return (this.exports ??= new Exports()).add(value, type);
  }

  send(via: Pick<Route, 'send'> = this.target.route): void {
    const { requests, route, signal } = this.target;
    requests.open.add(this);
    hold();
    // A cast was traced when it was made.
    if (diagnostics.call.hasSubscribers && !this.target.origin?.castOf) {
      this.#trace = diagnostics.call.send({
        kind: this.kind === STREAM ? 'stream' : 'call',
        id: this.requestId,
        service: route.members.name,
        method: this.method ?? 'handle_request',
      });
    }
    const { origin } = this.target;
    if (this.meta || this.#trace) {
      const headers = origin?.headers ?? headersOf(this.#trace);
      this.fields.push(...originField({ ...origin, meta: this.meta, headers }));
    } else if (origin) this.fields.push(...(this.target.originField ??= originField(origin)));
    if (signal?.aborted) return this.fail(signal.reason, 'caller');
    if (signal) watchSignal(signal, this);
    this.startWaiting();
    via.send(this);
  }

  startWaiting(): void {
    const { requests, timeout } = this.target;
    const now = clock.now();
    this.deadline = now + timeout;
    this.turn = requests.waits?.current();
    this.due = now + firstLookAfter(timeout, this.turn !== undefined);
    this.#slow?.waitAnew();
    requests.wakeBy(this.due);
  }

  stopWaiting(): void {
    this.due = this.deadline = Infinity;
    this.turn = undefined;
  }

  sent(session: Session, weight: number): void {
    this.session = session;
    this.#weight = weight;
  }

  /** It takes no more room in the service's mailbox. */
  returnCredit(): void {
    const weight = this.#weight;
    this.#weight = -1;
    if (weight >= 0) this.session!.settle(weight);
  }

  written(error?: unknown): void {
    if (!error) return;
    // The service is dead. Its departure, which follows, says how it ended.
    if (hasCode(error, 'ERR_IPCM_NO_SUCH_PEER'))
      this.target.requests.endpoint.roster.doubt(this.session!.peer.at);
    else this.refuse(failureOf(error));
  }

  /** For a numbered answer. The last ones of a service that exits may come twice. A gap fails the call. */
  isNext({ 4: number, 5: run }: Answer): boolean {
    if (run !== undefined) {
      if (run <= (this.lastRun ?? 0)) return false;
      this.lastRun = run;
      return true;
    }
    const expected = (this.lastItem ?? 0) + 1;
    if (number === expected) this.lastItem = number;
    else if (number! > expected) this.cancel(this.errorOf(GAP));
    return number === expected;
  }

  abort(reason: unknown): void {
    this.cancel(reason, false, 'caller');
  }

  /** Fails the call, and tells the service that nobody waits for it. */
  cancel(error: unknown, timedOut = false, by?: Call['failedBy']): void {
    const { session, id } = this;
    if (session && !this.settled)
      this.target.requests.endpoint.outboxes.insist(session.peer, {
        type: 'cancel',
        session: session.id,
        id,
        timedOut,
      });
    this.fail(error, by);
  }

  refuse(refusal: Refusal): void {
    if (refusal.code === 'ERR_IPCM_PEER_GONE') this.target.route.hasToldOfDeath = true;
    this.fail(this.errorOf(refusal));
  }

  errorOf(refusal: Refusal): Error {
    const error =
      refusal.code === 'ERR_IPCM_REMOTE'
        ? new IpcmError(refusal.code, refusal.why)
        : errorOf(`The call to ${this.label}`, refusal);
    return Object.assign(error, {
      service: this.target.route.members.name,
      method: this.method ?? 'handle_request',
      requestId: this.requestId,
    });
  }

  succeed(value: unknown): void {
    if (this.#settle(true, undefined)) this.#resolve(value);
  }

  fail(error: unknown, by: Call['failedBy'] = 'runtime'): void {
    if (!this.#settle(false, error, by === 'caller')) return;
    this.failedBy = by;
    this.#report(error);
  }

  /** To resolve the caller's promise with, so that the error's stack shows the caller. */
  rejection(error: unknown): Promise<never> {
    if (this.failedBy === 'caller') return Promise.reject(error);
    return rejectWithCaller(error, this.failedBy === 'service' ? this.label : undefined);
  }

  #report(error: unknown): void {
    if (this.#reject) this.#reject(error);
    else this.#resolve(this.rejection(error));
  }

  #settle(ok: boolean, error: unknown, cancelled = false): boolean {
    if (this.settled) return false;
    this.settled = true;
    this.payload = '';
    const { requests, signal } = this.target;
    requests.open.delete(this);
    release();
    this.withdraw?.();
    this.returnCredit();
    if (signal) unwatchSignal(signal, this);
    this.exports?.close();
    this.#trace?.end(ok, error, cancelled ? { cancelled } : undefined);
    return true;
  }
}

export function call(target: Target, method: Method, value: unknown): Promise<unknown> {
  return new Promise((resolve) => {
    const request = new Call(target, method, resolve);
    if (request.encode(value, target.route.packing)) request.send();
  });
}
