import { IpcmError } from '@ipcm/protocol-base';
import { failureOf, Refused, STOPPING } from '../bus/refusal.ts';
import { shardOf } from '../bus/sessions/choice.ts';
import { NO_META } from '../calls/meta.ts';
import { printable } from '../platform/report.ts';
import type { ServiceHost } from '../service/host.ts';
import type { IncomingRequest } from '../service/request.ts';
import type { ActiveKeys } from './active-keys.ts';
import type { KeyServices } from './awake-key.ts';
import { callerRecord } from './records.ts';
import type { Stored } from './rows.ts';
import type { LocalTaskRequest, SourceRow } from './task.ts';
import { CastTask } from './tasks.ts';

/** A cast on its way from one entity to another. */
export interface RelayedCast {
  readonly id: string;
  readonly method: string;
  readonly args: Stored;
  readonly idempotencyKey?: string;
}

/** One whose sender is on the same host. */
export interface LocalCast extends RelayedCast {
  source(): SourceRow | undefined;
}

interface Failure {
  readonly error: unknown;
}

/** `ctx.request` for a cast that has not been on the bus. */
class LocalRequest implements LocalTaskRequest {
  readonly from: string;
  readonly id: string;
  readonly attempt = 1;
  readonly meta = NO_META;
  #controller: AbortController | undefined;

  constructor(from: string, id: string) {
    this.from = from;
    this.id = id;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  cancel(error: unknown): void {
    const { code, why } = failureOf(error);
    const reason = new IpcmError(code, `The turn was dropped: ${why}.`);
    (this.#controller ??= new AbortController()).abort(reason);
  }
}

/** The receiving end of a `Relay`: it hands the casts of other entities to their keys, in order. */
export class Arrivals {
  readonly #host: ServiceHost;
  readonly #keys: KeyServices;
  readonly #active: ActiveKeys;
  readonly #methods: ReadonlySet<string>;

  constructor(
    host: ServiceHost,
    keys: KeyServices,
    active: ActiveKeys,
    methods: ReadonlySet<string>,
  ) {
    this.#host = host;
    this.#keys = keys;
    this.#active = active;
    this.#methods = methods;
  }

  /** Resolves once each has had its effect, now or before. */
  fromBus(
    request: IncomingRequest,
    key: string,
    casts: RelayedCast[],
    isSuspect: boolean,
  ): Promise<void> {
    const tasks = casts.map((cast) => this.#taskOf(request, key, cast));
    for (const task of tasks) task.isSuspect = isSuspect;
    return new Promise((resolve, reject) =>
      this.#submit(key, tasks, (failure) => (failure ? reject(failure.error) : resolve())),
    );
  }

  /** Whether casts to a key can skip the bus, which is where they wait for a host or for room. */
  takesLocally(key: string): boolean {
    const { life, plan } = this.#host;
    return (
      life.phase === 'serving' &&
      !life.isTornDown &&
      this.#keys.shards.holds(shardOf(key)) &&
      (this.#active.find(key)?.waiting ?? 0) < plan.settings.mailboxLimit
    );
  }

  /** Calls back once none of them can run any more. Their sources know which have had their effect. */
  fromThisHost(key: string, casts: LocalCast[], onSettled: () => void): void {
    const tasks = casts.map((cast) => {
      const task = this.#taskOf(undefined, key, cast);
      task.localRequest = new LocalRequest(this.#keys.context.name, cast.id);
      task.source = cast.source;
      return task;
    });
    this.#submit(key, tasks, onSettled);
  }

  #taskOf(
    request: IncomingRequest | undefined,
    key: string,
    { id, method, args, idempotencyKey }: RelayedCast,
  ): CastTask {
    const { context, values } = this.#keys;
    return new CastTask(context, request, {
      key,
      method,
      meta: request?.origin!.meta,
      once: idempotencyKey === undefined ? `cast ${id}` : callerRecord(idempotencyKey),
      stored: () => args,
      args: () => {
        if (this.#methods.has(method) || method === 'on_timer')
          return values.restore(args) as unknown[];
        throw new Error(`It has no method ${printable(method)}.`);
      },
    });
  }

  #submit(key: string, tasks: CastTask[], onSettled: (failure?: Failure) => void): void {
    let failure: Failure | undefined;
    let left = tasks.length;
    // The sender repeats what has failed, and none may have its effect ahead of one that has not.
    const check = (): void => {
      if (failure) throw failure.error;
    };
    const settled = (): unknown => --left === 0 && onSettled(failure);
    const postpone = (): unknown => (failure ??= { error: new Refused(STOPPING) });
    for (const task of tasks) {
      const failed = (error: unknown): void => {
        failure ??= { error };
        task.localRequest?.cancel(error);
        settled();
      };
      task.check = check;
      task.postpone = postpone;
      Promise.resolve(this.#active.use(key).submit(task)).then(settled, failed);
    }
  }
}
