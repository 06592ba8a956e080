import { IpcmError } from '@ipcm/protocol-base';
import { type Peer, withHidden } from '../calls/handle.ts';
import { checkValue, is } from '../platform/options.ts';
import type { ServiceContext } from '../service/context.ts';
import type { RequestContext } from '../service/request.ts';
import type { EntityContext, EntityTimers } from './entity.ts';
import type { KeyTurn } from './task.ts';
import type { Transaction } from './transaction.ts';
import type { Values } from './values.ts';

const KEEPS_NOTHING =
  'it may sleep or move at any time, so it can own nothing that runs. Call a service that does';

const REFUSED: Record<string, string> = {
  start: KEEPS_NOTHING,
  supervise: KEEPS_NOTHING,
  worker: KEEPS_NOTHING,
  workers: KEEPS_NOTHING,
  terminateWorkers: KEEPS_NOTHING,
  pool: KEEPS_NOTHING,
  spawn: KEEPS_NOTHING,
  end: 'it shares its host with other keys. To delete this one, use ctx.remove()',
  hooks: 'its hooks are on_start, on_timer and on_cleanup, which are plain methods',
  signalsToGrab: 'a signal has no key',
  client: 'a plain message would be no part of its transaction. Use ctx.peer(name).cast',
};

const unsupported = (message: string): IpcmError => new IpcmError('ERR_IPCM_UNSUPPORTED', message);

/** What a context needs of its key. */
export interface KeyTurns {
  readonly key: string;
  readonly hostContext: ServiceContext;
  readonly hasTimerHook: boolean;
  readonly turn: KeyTurn | undefined;
  readonly services: { readonly values: Values; copy(value: unknown, root: string): unknown };
}

function transactionOf(turns: KeyTurns | undefined, what: string): Transaction {
  if (turns?.turn) return turns.turn.transaction;
  throw unsupported(
    `${what} must be made within a turn of the entity: in a method or a hook, before that has finished.`,
  );
}

/** The same peer, whose casts become part of the turn that a key is running. */
export function castingInto(peer: Peer, sender: () => KeyTurns | undefined): Peer {
  return withHidden(peer, {
    sink(method, args, { key, idempotencyKey, meta, headers }) {
      const turns = sender();
      const transaction = transactionOf(turns, 'A cast');
      const stored = turns!.services.values.store(args, 'args');
      const cast = { key, idempotencyKey, meta, headers, to: peer.name, method, args: stored };
      (transaction.casts ??= []).push(cast);
    },
  });
}

/** `this.ctx` in an entity. What it is asked to do becomes part of the turn's transaction. */
export class KeyContext implements EntityContext {
  readonly #turns: KeyTurns;

  constructor(turns: KeyTurns) {
    this.#turns = turns;
  }

  get key(): string {
    return this.#turns.key;
  }

  get name(): string {
    return this.#turns.hostContext.name;
  }

  get pid(): number {
    return process.pid;
  }

  get info(): string {
    return this.#turns.hostContext.info;
  }

  get request(): RequestContext | undefined {
    const turn = this.#turns.turn;
    const request = turn?.task.request ?? turn?.task.localRequest;
    if (!turn || !request) return undefined;
    return {
      from: request.from,
      id: request.id,
      attempt: request.attempt + turn.attempt - 1,
      meta: request.meta,
      get signal() {
        return request.signal;
      },
      defer() {
        throw unsupported(
          'An entity cannot defer: its turn is a transaction, and ends with its reply. To tell of later changes, use ctx.emit.',
        );
      },
    };
  }

  get timers(): EntityTimers {
    return {
      set: (name, when, payload) => {
        if (!this.#turns.hasTimerHook)
          throw unsupported('To set a timer, define on_timer(name, payload).');
        const stored = this.#turns.services.values.store(payload, 'payload');
        this.#transaction('ctx.timers.set').setTimer(name, when, stored);
      },
      clear: (name) => this.#transaction('ctx.timers.clear').putTimer(name, undefined),
    };
  }

  remove(): void {
    this.#transaction('ctx.remove').removes = true;
  }

  emit(name: string, value: unknown): void {
    // It leaves after the commit, when it is too late to refuse it.
    checkValue("An event's name", name, is.text);
    const copy = this.#turns.services.copy(value, 'event');
    (this.#transaction('ctx.emit').events ??= []).push([name, copy]);
  }

  peer(name: string): Peer {
    return castingInto(this.#turns.hostContext.peer(name), () => this.#turns);
  }

  debug(...text: unknown[]): void {
    this.#turns.hostContext.debug(...text);
  }

  #transaction(what: string): Transaction {
    return transactionOf(this.#turns, what);
  }
}

for (const [member, why] of Object.entries(REFUSED)) {
  Object.defineProperty(KeyContext.prototype, member, {
    get(): never {
      throw unsupported(`An entity has no ctx.${member}: ${why}.`);
    },
  });
}
