import type { Endpoint } from '../bus/endpoint.ts';
import { PLAIN, STREAM } from '../bus/wire/entries.ts';
import { type Message, messageOf } from '../bus/api/message.ts';
import { errorOf, failureOf, type Refusal } from '../bus/refusal.ts';
import { Requests } from '../calls/requests.ts';
import type { Reference } from '../codec/references.ts';
import type { Condition } from '../platform/condition.ts';
import { isThenable } from '../platform/deferred.ts';
import type { Activities } from './activities.ts';
import type { Activity, ServiceHooks } from './hooks.ts';
import { noSuchMethod } from './interface.ts';
import type { Mailbox } from './mailbox.ts';
import { iteratorOf, Producer } from './producer.ts';
import { Imports } from './references/imports.ts';
import type { Replies } from './replies.ts';
import { callerGone, type DeferredReply, type IncomingRequest } from './request.ts';
import type { HostSettings } from './settings.ts';

export interface HandlerContext {
  readonly endpoint: Endpoint;
  readonly service: ServiceHooks;
  readonly methods: ReadonlySet<string>;
  readonly settings: HostSettings;
  readonly mailbox: Mailbox;
  readonly replies: Replies;
  readonly activities: Activities;
  /** Told of every change that an ending may be waiting for. */
  readonly progress: Condition;
}

const isGenerator = (value: unknown): boolean =>
  typeof value === 'object' &&
  value !== null &&
  Symbol.toStringTag in value &&
  String(value[Symbol.toStringTag]).endsWith('Generator');

/** Runs the user's code for one request, and turns what it does into a reply. */
export class Handlers {
  /** The open streams, by the id of their request. */
  readonly producers = new Map<string, Producer>();
  readonly #context: HandlerContext;

  constructor(context: HandlerContext) {
    this.#context = context;
  }

  /** Gives a promise if the turn goes on. */
  run(request: IncomingRequest): Promise<unknown> | void {
    const { endpoint, service, methods, activities } = this.#context;
    const { entry, name } = request;
    request.phase = 'running';
    let value: unknown;
    try {
      value =
        entry[0] === PLAIN
          ? messageOf(endpoint, entry)
          : endpoint.decode(
              entry,
              typeof entry[2] === 'object' ? (found) => this.#import(request, found) : undefined,
            );
    } catch (error) {
      return this.#turnAway(request, failureOf(error));
    }
    if (request.imports && (request.session?.phase ?? 'closed') === 'closed')
      request.cancel(callerGone());
    if (entry[0] === PLAIN) return this.#runMessage(request, value as Message);
    if (entry[5] !== null && !methods.has(name))
      return this.#turnAway(request, noSuchMethod(service, name, methods));
    if (entry[5] === null) return this.#runRequest(request, value);
    const args = value as unknown[];
    if (activities.surroundCalls) {
      return activities.perform({ type: 'call', method: name, args, from: request.from }, () =>
        this.#invoke(request, args),
      );
    }
    return this.#invoke(request, args);
  }

  defer<T>(request: IncomingRequest): DeferredReply<T> {
    const { replies, mailbox } = this.#context;
    if (!request.isDeferred && request.phase !== 'answered') {
      request.isDeferred = true;
      if (!request.number) replies.expectLater(request);
      mailbox.context.track();
      request.endTurn?.();
    }
    return {
      resolve: (value) => replies.result(request, value),
      reject: (error) => replies.failure(request, error),
    };
  }

  #import(request: IncomingRequest, reference: Reference): unknown {
    const requests = Requests.of(this.#context.endpoint);
    if (reference.type === 'handle' || !request.number) return requests.importHandles(reference);
    request.imports ??= new Imports(requests, request.sender, request.number);
    return request.imports[reference.type](reference.index);
  }

  // The sender of a stored message was told that it is safe, and another release may be able to take it.
  #turnAway(request: IncomingRequest, refusal: Refusal): Promise<unknown> | void {
    const { replies } = this.#context;
    if (!request.stored || request.number) return replies.refuse(request, refusal);
    request.trace?.end(false, errorOf('The message', refusal));
    return request.stored.setAside(refusal.why);
  }

  #runMessage(request: IncomingRequest, message: Message): Promise<void> {
    const { endpoint, activities, replies } = this.#context;
    endpoint.counts.count('read', request.from);
    return new Promise((resolve) => {
      request.endTurn = resolve;
      void activities.message(message, request.from).then(() => {
        if (!request.isDeferred) replies.close(request);
        resolve();
      });
    });
  }

  #runRequest(request: IncomingRequest, content: unknown): Promise<unknown> | void {
    const { endpoint, service, replies, activities } = this.#context;
    const message = {
      id: request.id,
      from: request.from,
      to: endpoint.name,
      stamp: Date.now(),
      broadcast: false,
      content,
    };
    const activity: Activity = { type: 'request', content, message };
    if (service.handle_request) {
      const invoke = (): Promise<unknown> | void => this.#invoke(request, [content, message]);
      return activities.surroundCalls ? activities.perform(activity, invoke) : invoke();
    }
    return activities.perform(activity, undefined).finally(() => {
      if (request.phase === 'running' && !request.isDeferred)
        replies.refuse(request, {
          code: 'ERR_IPCM_UNHANDLED',
          why: 'the service has no handle_request hook',
        });
    });
  }

  #invoke(request: IncomingRequest, args: unknown[]): Promise<unknown> | void {
    const { service, replies } = this.#context;
    let result: unknown;
    try {
      result = (service as Record<string, () => unknown>)[request.name]!.apply(service, args as []);
      if (!isThenable(result)) return this.#conclude(request, result);
    } catch (error) {
      return replies.failure(request, error);
    }
    return new Promise<void>((resolve) => {
      request.endTurn = resolve;
      Promise.resolve(result).then(
        (value) => {
          const step = this.#conclude(request, value);
          if (step) void step.then(resolve);
          else resolve();
        },
        (error) => (replies.failure(request, error), resolve()),
      );
      if (request.isDeferred) resolve();
    });
  }

  /** Gives a promise for a stream, whose first step is part of this turn, so that nothing passes it. */
  #conclude(request: IncomingRequest, result: unknown): Promise<void> | void {
    const { replies } = this.#context;
    try {
      if (request.entry[0] === STREAM) return this.#produce(request, result);
      if (request.phase !== 'running' || request.isDeferred) return;
      if (isGenerator(result))
        replies.refuse(request, {
          code: 'ERR_IPCM_UNSERIALIZABLE',
          why: `the result is a generator. Read it with stream.${request.name}()`,
        });
      else replies.result(request, result);
    } catch (error) {
      replies.failure(request, error);
    }
  }

  #produce(request: IncomingRequest, result: unknown): Promise<void> | void {
    const { replies, mailbox } = this.#context;
    const source = iteratorOf(result);
    if (!source)
      return replies.refuse(request, {
        code: 'ERR_IPCM_UNSUPPORTED',
        why: `the result is not iterable. Use call.${request.name}()`,
      });
    const producer = new Producer(request, source, mailbox, replies, () => {
      this.producers.delete(request.id);
      this.#context.progress.notify();
    });
    if (request.phase === 'running') request.phase = 'streaming';
    this.producers.set(request.id, producer);
    return producer.run();
  }
}
