import { IpcmError } from '@ipcm/protocol-base';
import { failureOf, Refused } from '../bus/refusal.ts';
import { CAST } from '../bus/wire/entries.ts';
import { type Peer, withHidden } from '../calls/handle.ts';
import { PublicError } from '../codec/public-error.ts';
import { log, printable, summaryOf } from '../platform/report.ts';
import type { ServiceContext } from '../service/context.ts';
import type { IncomingRequest } from '../service/request.ts';
import type { EntityInstance } from './entity.ts';
import { callerRecord } from './records.ts';
import { type CastValue, type Stored } from './rows.ts';
import type { LocalTaskRequest, Task } from './task.ts';
import type { Transaction } from './transaction.ts';

// The key waits meanwhile, so that what was sent after the cast stays after it.
const CAST_RETRY_MS = [50, 200];

const invoke = (instance: EntityInstance, method: string, args: unknown[]): unknown => {
  const found = (instance as unknown as Record<string, unknown>)[method];
  if (typeof found === 'function') return found.apply(instance, args);
  throw new PublicError(`It has no method ${printable(method)}.`);
};

/** A call of one key's method. */
export class CallTask implements Task {
  readonly name: string;
  readonly request: IncomingRequest;
  readonly once: string | undefined;
  readonly answers = true;
  readonly #args: unknown[];
  readonly #context: ServiceContext;

  constructor(context: ServiceContext, request: IncomingRequest, args: unknown[]) {
    const { idempotencyKey } = request.origin!;
    this.name = request.name;
    this.request = request;
    this.once = idempotencyKey === undefined ? undefined : callerRecord(idempotencyKey);
    this.#args = args;
    this.#context = context;
  }

  check(): void {
    if (this.request.cancellation) throw this.request.cancellation.reason;
  }

  run(instance: EntityInstance): unknown {
    return invoke(instance, this.name, this.#args);
  }

  forward(): unknown {
    return ownerOf(this.#context, this.request).call[this.name]!(...this.#args).catch(passOn);
  }
}

/** What a cast is, whether it comes from outside or from another entity. */
export interface Cast extends Pick<CastValue, 'method' | 'meta'> {
  readonly key: string;
  readonly once: string | undefined;
  /** A copy of its own for each try. */
  args(): unknown[];
  stored(): Stored;
}

/** A cast to one key. Nobody hears of its failure, so it is tried again and then set aside. */
export class CastTask implements Task {
  readonly name: string;
  readonly request: IncomingRequest | undefined;
  readonly once: string | undefined;
  localRequest: LocalTaskRequest | undefined;
  isSuspect = false;
  check: Task['check'];
  postpone: Task['postpone'];
  source: Task['source'];
  readonly #cast: Cast;
  readonly #context: ServiceContext;

  constructor(context: ServiceContext, request: IncomingRequest | undefined, cast: Cast) {
    this.name = cast.method;
    this.request = request;
    this.once = cast.once;
    this.#cast = cast;
    this.#context = context;
  }

  run(instance: EntityInstance): unknown {
    return invoke(instance, this.name, this.#cast.args());
  }

  retryAfter(error: unknown, attempt: number): number | undefined {
    return error instanceof PublicError ? undefined : CAST_RETRY_MS[attempt - 1];
  }

  giveUp(transaction: Transaction, error: unknown, attempts: number): void {
    const { key, method, meta } = this.#cast;
    const to = this.#context.name;
    log(`The cast ${printable(method)} to ${printable(to)} ${printable(key)} failed:`, error);
    let args: Stored;
    try {
      args = this.#cast.stored();
    } catch (why) {
      return log('It cannot be kept as a dead letter:', why);
    }
    const from = this.request?.from ?? to;
    transaction.deadLetter = {
      to,
      from,
      key,
      method,
      args,
      meta,
      attempts,
      error: summaryOf(error),
    };
  }

  // The relay sends another entity's cast again by itself.
  forward(): unknown {
    if (this.request?.entry[0] !== CAST) return undefined;
    return ownerOf(this.#context, this.request).cast[this.name]!(...this.#cast.args());
  }
}

/** For a message that has come to a host which no longer has its key. */
export function ownerOf(context: ServiceContext, request: IncomingRequest): Peer {
  const { key, idempotencyKey, window } = request.origin!;
  const origin = { from: request.from, id: mailIdOf(request), window };
  const signal = request.number ? request.signal : undefined;
  return withHidden(context.peer(context.name), {
    key,
    idempotencyKey,
    signal,
    timeout: 0,
    origin,
  });
}

/** What tells a stored cast from a repeat of it, wherever it has been sent on to. */
export const mailIdOf = ({ origin, stored, number }: IncomingRequest): string | undefined =>
  number ? undefined : (origin?.id ?? stored?.id);

export function passOn(error: unknown): never {
  throw error instanceof IpcmError ? new Refused(failureOf(error)) : error;
}
