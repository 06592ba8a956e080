import type { Payload } from '../../codec/codec.ts';
import { real } from '../../platform/clock.ts';
import { printable, summaryOf, warn } from '../../platform/report.ts';
import { type Fields, NO_FIELDS, type WorkKind } from '../wire/entries.ts';
import { errorOf, failureOf, type Refusal } from '../refusal.ts';
import type { Outgoing } from './outgoing.ts';

/**
 * The promise of a send that has no reply. People leave these unawaited, so a failure that nobody
 * looks at is a warning, where a plain promise would end the program.
 */
export class SendPromise<T> extends Promise<T> {
  #observed = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  static of<T>(work: () => Promise<T>): SendPromise<T> {
    const promise: SendPromise<T> = new SendPromise((resolve, reject) => {
      (async () => work())().then(resolve, (error) => promise.fail(reject, error));
    });
    return promise;
  }

  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.#observed = true;
    return super.then(onFulfilled, onRejected);
  }

  fail(reject: (error: unknown) => void, error: unknown): void {
    reject(error);
    if (this.#observed) return;
    void super.then(undefined, () => {});
    real.setImmediate(() => this.#observed || warn(summaryOf(error)));
  }
}

/** A cast or a plain message, which is done with once the bus has taken it. */
export class Delivery implements Outgoing {
  readonly kind: WorkKind;
  readonly method: string | undefined;
  readonly pin: string | number | undefined;
  readonly promise: SendPromise<void>;
  payload: Payload = '';
  fields: Fields = NO_FIELDS;
  settled = false;
  needsEntity = false;
  hasReferences = false;
  onTaken: (() => void) | undefined;
  onSettled: (() => void) | undefined;
  withdraw: (() => void) | undefined;
  readonly #to: string;
  #resolve!: () => void;
  #reject!: (error: unknown) => void;

  constructor(
    kind: WorkKind,
    to: string,
    method: string | undefined,
    pin: string | number | undefined,
  ) {
    this.kind = kind;
    this.#to = to;
    this.method = method;
    this.pin = pin;
    this.promise = new SendPromise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  written(error?: unknown): void {
    if (error) return this.refuse(failureOf(error));
    this.settled = true;
    this.onTaken?.();
    this.onSettled?.();
    this.#resolve();
  }

  refuse(refusal: Refusal): void {
    const { method } = this;
    const to = printable(this.#to);
    const error = errorOf(
      method === undefined ? `The message to ${to}` : `The cast to ${to}.${printable(method)}`,
      refusal,
    );
    this.fail(Object.assign(error, { service: this.#to, method }));
  }

  fail(error: unknown): void {
    if (this.settled) return;
    this.settled = true;
    this.withdraw?.();
    this.onSettled?.();
    this.promise.fail(this.#reject, error);
  }
}
