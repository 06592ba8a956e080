import type { Endpoint } from '../bus/endpoint.ts';
import { outlivesReceiver, PLAIN, STREAM } from '../bus/wire/entries.ts';
import { type Message, messageOf } from '../bus/api/message.ts';
import { failureOf, type Refusal } from '../bus/refusal.ts';
import { isThenable } from '../platform/deferred.ts';
import type { Activities } from './activities.ts';
import type { Activity, ServiceHooks } from './hooks.ts';
import { noSuchMethod } from './interface.ts';
import type { Mailbox } from './mailbox.ts';
import { iteratorOf, Producer } from './producer.ts';
import type { Replies } from './replies.ts';
import type { DeferredReply, IncomingRequest } from './request.ts';
import type { HostSettings } from './settings.ts';

export interface HandlerSetting {
  readonly endpoint: Endpoint;
  readonly service: ServiceHooks;
  readonly methods: ReadonlySet<string>;
  readonly settings: HostSettings;
  readonly mailbox: Mailbox;
  readonly replies: Replies;
  readonly activities: Activities;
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
  readonly #setting: HandlerSetting;

  constructor(setting: HandlerSetting) {
    this.#setting = setting;
  }

  /** Gives a promise if the turn goes on. That gives false if the service has ended before it did. */
  run(request: IncomingRequest): Promise<boolean> | void {
    const { endpoint, service, methods, activities } = this.#setting;
    const { entry, name } = request;
    request.phase = 'running';
    let value: unknown;
    try {
      value = entry[0] === PLAIN ? messageOf(endpoint, entry) : endpoint.decode(entry);
    } catch (error) {
      return this.#turnAway(request, failureOf(error));
    }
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
    const { replies, mailbox } = this.#setting;
    if (request.phase === 'running' && request.entry[0] !== STREAM) {
      request.phase = 'deferred';
      mailbox.track();
      request.free?.();
    }
    return {
      resolve: (value) => replies.result(request, value),
      reject: (error) => replies.failure(request, error),
    };
  }

  cancel(request: IncomingRequest, reason: unknown): void {
    request.cancel(reason);
    if (request.phase === 'deferred') this.#setting.replies.close(request);
    this.producers.get(request.id)?.pull();
  }

  // The sender of a stored message was told that it is safe, and another release may be able to take it.
  #turnAway(request: IncomingRequest, refusal: Refusal): Promise<boolean> | void {
    const { replies } = this.#setting;
    const { ticket, entry } = request;
    if (!ticket || !outlivesReceiver(entry[0])) return replies.refuse(request, refusal);
    replies.close(request);
    return ticket.setAside(refusal.why);
  }

  async #runMessage(request: IncomingRequest, message: Message): Promise<boolean> {
    const { endpoint, activities, replies } = this.#setting;
    endpoint.counts.count('read', request.from);
    const survived = await new Promise<boolean>((resolve) => {
      request.free = () => resolve(true);
      void activities.message(message, request.from).then(resolve);
    });
    if (request.phase !== 'deferred') replies.close(request);
    return survived;
  }

  #runRequest(request: IncomingRequest, content: unknown): Promise<boolean> | void {
    const { endpoint, service, replies, activities } = this.#setting;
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
      const invoke = (): Promise<boolean> | void => this.#invoke(request, [content, message]);
      return activities.surroundCalls ? activities.perform(activity, invoke) : invoke();
    }
    return activities.perform(activity, undefined).finally(() => {
      if (request.phase === 'running')
        replies.refuse(request, {
          code: 'ERR_IPCM_UNHANDLED',
          why: 'the service has no handle_request hook',
        });
    });
  }

  #invoke(request: IncomingRequest, args: unknown[]): Promise<boolean> | void {
    const { service, replies } = this.#setting;
    let result: unknown;
    try {
      result = (service as Record<string, () => unknown>)[request.name]!.apply(service, args as []);
      if (!isThenable(result)) return this.#conclude(request, result);
    } catch (error) {
      return replies.failure(request, error);
    }
    return new Promise((resolve) => {
      const free = (request.free = () => resolve(true));
      Promise.resolve(result).then(
        (value) => (this.#conclude(request, value), free()),
        (error) => (replies.failure(request, error), free()),
      );
      if (request.phase !== 'running') free();
    });
  }

  #conclude(request: IncomingRequest, result: unknown): void {
    const { replies } = this.#setting;
    if (request.phase !== 'running') return;
    try {
      if (request.entry[0] === STREAM) this.#produce(request, result);
      else if (isGenerator(result))
        replies.refuse(request, {
          code: 'ERR_IPCM_UNSERIALIZABLE',
          why: `the result is a generator. Read it with stream.${request.name}()`,
        });
      else replies.result(request, result);
    } catch (error) {
      replies.failure(request, error);
    }
  }

  #produce(request: IncomingRequest, result: unknown): void {
    const { replies, mailbox } = this.#setting;
    const source = iteratorOf(result);
    if (!source)
      return replies.refuse(request, {
        code: 'ERR_IPCM_UNSUPPORTED',
        why: `the result is not iterable. Use call.${request.name}()`,
      });
    const producer = new Producer(request, source, mailbox, replies, () =>
      this.producers.delete(request.id),
    );
    request.phase = 'streaming';
    this.producers.set(request.id, producer);
    producer.pull();
  }
}
