import { nameRule } from '../bus/names/addresses.ts';
import { Refused, STOPPING } from '../bus/refusal.ts';
import { CAST, RETRY_METHOD, STREAM } from '../bus/wire/entries.ts';
import { KEYS_METHOD } from '../calls/keys.ts';
import { Requests } from '../calls/requests.ts';
import { pause } from '../platform/clock.ts';
import { isThenable } from '../platform/deferred.ts';
import { printable, summaryOf, warn } from '../platform/report.ts';
import type { ServiceContext } from '../service/context.ts';
import type { HostedService, ServiceHost } from '../service/host.ts';
import { HOOK_NAMES } from '../service/hooks.ts';
import { callableMethodsOf } from '../service/interface.ts';
import type { IncomingRequest } from '../service/request.ts';
import type { RelayedCast } from './arrivals.ts';
import { DELIVER } from './bus-delivery.ts';
import type { EntityClass } from './entity.ts';
import { Keys } from './keys.ts';
import { callerRecord } from './records.ts';
import { type DeadValue, readKey, spellKey } from './rows.ts';
import { openStateStore } from './settings.ts';
import { KeyStream } from './stream.ts';
import type { Task } from './task.ts';
import { CallTask, CastTask, mailIdOf, ownerOf } from './tasks.ts';

// Past this many in a key's queue, a message gives its sender's credit back, for the other keys.
const HOLDS_CREDIT_UP_TO = 512;
const KEYS_PAGE = 500;
const STORE_RETRY_MS = 500;

/** Answers with the outcome, and meanwhile takes no room in the mailbox. */
function answerLater(request: IncomingRequest, outcome: unknown): unknown {
  if (!isThenable(outcome)) return outcome;
  const { resolve, reject } = request.defer();
  return outcome.then(resolve, reject);
}

/** The ordinary service that hosts the keys of an entity class. It passes each message to its key. */
class EntityHost {
  readonly #Class: EntityClass;
  readonly #methods: ReadonlySet<string>;
  readonly #newArguments: () => unknown[];
  readonly #host: ServiceHost;
  readonly #context: ServiceContext;
  keys: Keys | undefined;

  constructor(
    Class: EntityClass,
    methods: ReadonlySet<string>,
    newArguments: () => unknown[],
    host: ServiceHost,
    context: ServiceContext,
  ) {
    this.#Class = Class;
    this.#methods = methods;
    this.#newArguments = newArguments;
    this.#host = host;
    this.#context = context;
  }

  async start(): Promise<void> {
    const host = this.#host;
    const { endpoint, plan, life } = host;
    const store = await openStateStore(
      plan.settings.entity,
      endpoint.name,
      endpoint.bus,
      this.#Class.module,
    );
    if (life.ending?.abrupt) return store.close();
    const keys = (this.keys = new Keys(
      this.#Class,
      this.#methods,
      this.#newArguments,
      host,
      this.#context,
      store,
    ));
    life.onChange.add(() => {
      if (life.phase === 'serving') void keys.shards.serve();
      // The successor must not wait for a stream, which cannot go on anyway once its key has left.
      if (life.phase === 'draining' && life.ending!.successor === 'reload')
        void keys.shards.leave().then(() => host.work!.endStreams());
    });
    if (!plan.standBy) await keys.shards.serve();
  }

  receive(args: unknown[]): unknown {
    const request = this.#context.request as IncomingRequest;
    const { name, entry } = request;
    const key = this.#keyOf(request);
    if (name === 'on_timer')
      throw new Refused({
        code: 'ERR_IPCM_NO_SUCH_METHOD',
        why: 'that is a hook, which only the runtime calls',
      });
    if (entry[0] === CAST) return this.#answer(request, key, () => this.#cast(request, key));
    if (entry[0] !== STREAM)
      return this.#answer(request, key, () =>
        this.#submit(key, new CallTask(this.#context, request, args)),
      );
    request.defer();
    return new KeyStream(this.keys!, key, request, args);
  }

  deliver(casts: RelayedCast[], isSuspect: boolean): unknown {
    const request = this.#context.request as IncomingRequest;
    const key = this.#keyOf(request);
    return this.#answer(request, key, () =>
      this.keys!.arrivals.fromBus(request, key, casts, isSuspect),
    );
  }

  /** Sends a dead letter again, in the commit that removes it. */
  async retry(id: string): Promise<void> {
    const request = this.#context.request as IncomingRequest;
    const key = this.#keyOf(request);
    const [row] = await this.keys!.reads.find({ kind: 'dead', key: spellKey(key), name: id });
    if (!row) return;
    await this.#submit(key, {
      name: RETRY_METHOD,
      once: `retry ${id}`,
      run(_instance, transaction) {
        const { to, key, method, args, meta, idempotencyKey }: DeadValue = JSON.parse(row.value);
        transaction.spent = row;
        transaction.casts = [{ to, key, method, args, meta, idempotencyKey }];
      },
      forward: () => ownerOf(this.#context, request).cast[RETRY_METHOD]!(id),
    });
  }

  async listKeys(prefix: string, after: string): Promise<{ keys: string[]; isLast: boolean }> {
    const page = await this.keys!.reads.keys(spellKey(prefix), spellKey(after), KEYS_PAGE);
    return { keys: page.map(readKey), isLast: page.length < KEYS_PAGE };
  }

  async readState(): Promise<unknown> {
    const key = this.#keyOf(this.#context.request as IncomingRequest);
    const row = (await this.keys!.load(key)).find(({ kind }) => kind === 'state');
    return row && JSON.parse(row.value);
  }

  async sleep(): Promise<void> {
    const activation = this.keys!.active.find(
      this.#keyOf(this.#context.request as IncomingRequest),
    );
    if (activation) await this.keys!.active.sleep(activation, 'idle');
  }

  #keyOf({ origin, name }: IncomingRequest): string {
    if (nameRule.accepts(origin?.key)) return origin!.key!;
    const why = `it is an entity, and needs a key, ${nameRule.expected}. Write get(key).call.${printable(name)}()`;
    throw new Refused({ code: 'ERR_IPCM_BAD_OPTION', why });
  }

  #submit(key: string, task: Task): unknown {
    return this.keys!.active.use(key).submit(task);
  }

  /** Keeps a key that is slow or flooded from using up what its senders have for all the keys. */
  #answer(request: IncomingRequest, key: string, submit: () => unknown): unknown {
    const activation = this.keys!.active.find(key);
    // After a crash, stored mail comes one at a time, and all the keys would wait for each.
    if (!activation?.isBusy) return request.attempt > 1 ? answerLater(request, submit()) : submit();
    const { mailboxLimit, overflow } = this.#host.plan.settings;
    const isFull = activation.waiting >= mailboxLimit;
    if (isFull && (request.number || (overflow === 'reject' && !request.stored))) {
      const why = `${mailboxLimit} messages are waiting for the key ${printable(key)}, which is the limit`;
      throw new Refused({ code: 'ERR_IPCM_MAILBOX_FULL', why });
    }
    request.waitsBehind = () => activation.awake?.turn?.owner;
    const outcome = submit();
    const holdsCredit = isFull || (!request.stored && activation.waiting < HOLDS_CREDIT_UP_TO);
    return holdsCredit ? outcome : answerLater(request, outcome);
  }

  // Its sender was told that it is taken, so a store that refuses it now is tried again.
  async #cast(request: IncomingRequest, key: string): Promise<void> {
    const { idempotencyKey, meta } = request.origin!;
    const id = mailIdOf(request);
    const once = idempotencyKey === undefined ? id && `mail ${id}` : callerRecord(idempotencyKey);
    const { endpoint } = this.#host;
    const args = (): unknown[] =>
      endpoint.decode(
        structuredClone(request.entry),
        Requests.of(endpoint).importHandles,
      ) as unknown[];
    const task = new CastTask(this.#context, request, {
      key,
      method: request.name,
      meta,
      once,
      args,
      stored: () => this.keys!.values.store(args(), 'args'),
    });
    const { replies } = this.#host.work!.context;
    const isStored = request.stored !== undefined;
    const isLeft = (): boolean => isStored && replies.hasLeftMailOf(request.sender);
    if (isStored) task.postpone = () => replies.leaveInStore(request);
    task.check = () => {
      if (isLeft()) throw new Refused(STOPPING);
    };
    for (;;) {
      try {
        return void (await this.#submit(key, task));
      } catch (error) {
        if (isLeft()) return replies.leaveInStore(request);
        const wasRefused = error instanceof Refused && error.code === 'ERR_IPCM_BAD_STORE';
        const { ending } = this.#host.life;
        const mayRepeat =
          wasRefused ||
          (once !== undefined &&
            !(error instanceof Refused && error.code === 'ERR_IPCM_BAD_OPTION'));
        if (!mayRepeat || request.cancellation) throw error;
        if ((ending && ending.successor !== 'reload') || endpoint.refusal) {
          if (!request.stored) throw error;
          // The fault is not the cast's, so it is for the next host.
          return replies.leaveInStore(request);
        }
        warn(`A cast to ${printable(this.#context.name)} waits: ${summaryOf(error)}`);
        await pause(STORE_RETRY_MS);
      }
    }
  }
}

/** What a `ServiceHost` runs in the place of an entity class. */
export function hostEntities(
  Class: EntityClass,
  newArguments: () => unknown[],
  host: ServiceHost,
  context: ServiceContext,
): HostedService {
  const methods = callableMethodsOf(Object.create(Class.prototype), [...HOOK_NAMES, 'on_timer']);
  const entities = new EntityHost(Class, methods, newArguments, host, context);
  const receive = (...args: unknown[]): unknown => entities.receive(args);
  const callable = {
    ...Object.fromEntries([...methods, 'on_timer'].map((name) => [name, receive])),
    [DELIVER]: (casts: RelayedCast[], isSuspect: boolean) => entities.deliver(casts, isSuspect),
    [KEYS_METHOD]: (prefix: string, after: string) => entities.listKeys(prefix, after),
    [RETRY_METHOD]: (id: string) => entities.retry(id),
    $state: () => entities.readState(),
    $sleep: () => entities.sleep(),
  };
  const hooks = {
    on_start: () => entities.start(),
    on_cleanup: () => entities.keys?.shards.leave(),
  };
  return {
    service: Object.create({ ...callable, ...hooks }),
    methods: new Set(Object.keys(callable)),
    entities: {
      close: async () => entities.keys?.close(),
      running: () => entities.keys?.active.turnsWithoutRequest ?? [],
      vitals: () => {
        const { active, shards } = entities.keys ?? {};
        return {
          activeKeys: active?.size ?? 0,
          commits: shards?.commits ?? 0,
          hottest: active?.hottest ?? [],
        };
      },
    },
  };
}
