import { type Inspection, inspectPeers } from '../bus/control/inspection.ts';
import { buildMessage, deliveryOf, type Message } from '../bus/api/message.ts';
import { nameRule } from '../bus/names/addresses.ts';
import { type MailOrigin, MAX_STREAM_WINDOW, type Meta } from '../bus/wire/entries.ts';
import { handleBrand } from '../codec/references.ts';
import { limitOf } from '../platform/clock.ts';
import { Listenable } from '../platform/emitter.ts';
import type { Exit } from '../platform/exit.ts';
import { checkOptions, checkValue, is, rule } from '../platform/options.ts';
import { printable } from '../platform/report.ts';
import { callAll } from './all.ts';
import { call, type Method, methodOf, type Target } from './call.ts';
import { castInto, castOf, type CastSink, deliver } from './cast.ts';
import { subscribe } from './events/subscription.ts';
import type { HandleState, HandleEvents } from './handle-state.ts';
import { keysOf } from './keys.ts';
import { extendMeta, metaRule } from './meta.ts';
import { methodProxy } from './proxy.ts';
import { REQUEST, type RequestResponse } from './responses.ts';
import { RemoteStream } from './stream.ts';
import type {
  AllCalls,
  Calls,
  CallSettings,
  Casts,
  EventsOf,
  StreamCalls,
  SubscribeOptions,
  Subscription,
  UnknownService,
} from './types.ts';

/** How a handle acts on its service's life: directly if it started it, or else by asking over the bus. */
export interface Lifecycle {
  readonly childPid: number | undefined;
  readonly servicePid: number | undefined;
  readonly exited: Promise<Exit>;
  stop(): Promise<void>;
  kill(): Promise<void>;
  reload(): Promise<void>;
  close(): Promise<void>;
  dispose(): Promise<void>;
  keepAlive(held: boolean): void;
}

export const settingRules = {
  timeout: is.milliseconds,
  signal: rule(
    'an AbortSignal',
    (value) => typeof (value as AbortSignal | null)?.aborted === 'boolean',
  ),
  key: rule(
    'a string or a number',
    (value) => typeof value === 'string' || typeof value === 'number',
  ),
  meta: metaRule,
  idempotencyKey: nameRule,
  window: rule(
    `a whole number from 1 to ${MAX_STREAM_WINDOW}`,
    (value) => is.count(1).accepts(value) && (value as number) <= MAX_STREAM_WINDOW,
  ),
};

/** What only the runtime sets on a handle. */
interface HiddenSettings extends CallSettings {
  readonly origin?: MailOrigin;
  readonly sink?: CastSink;
}

/** The same handle with these settings, unchecked. */
export let withHidden: <T>(handle: Handle<T>, settings: HiddenSettings) => Handle<T>;

/** One key of an entity. */
export interface EntityHandle<T = UnknownService> extends Pick<
  Handle<T>,
  'call' | 'cast' | 'stream' | 'subscribe'
> {
  /** The same key, under these settings. */
  with(settings: Omit<CallSettings, 'key'>): EntityHandle<T>;
}

/** Reaches a service by name, across its restarts. Nothing is sent until a method is called. */
export class Handle<T = UnknownService> extends Listenable<HandleEvents> {
  /** The service's name on the bus. */
  readonly name: string;
  readonly #state: HandleState;
  readonly #life: Lifecycle;
  readonly #settings: HiddenSettings;
  readonly #target: Target;
  readonly #proxies: {
    call?: Calls<T>;
    cast?: Casts<T>;
    stream?: StreamCalls<T>;
    all?: AllCalls<T>;
  } = {};

  static {
    // The key says whom it reaches, so it travels along. The other settings are the sender's.
    Object.defineProperty(Handle.prototype, handleBrand, {
      get(this: Handle) {
        return { name: this.name, info: this.info, key: this.#settings.key?.toString() };
      },
    });
    withHidden = (handle, more) =>
      new Handle(
        handle.#state,
        handle.#life,
        handle.#target.timeout,
        Object.assign({}, handle.#settings, more),
      );
  }

  /** @internal */
  constructor(state: HandleState, life: Lifecycle, timeout: number, settings: HiddenSettings = {}) {
    super(state.emitter);
    const { requests, route } = state;
    this.name = route.members.name;
    this.#state = state;
    this.#life = life;
    this.#settings = settings;
    const { idempotencyKey, window } = settings;
    const key = settings.key?.toString();
    const origin =
      (key ?? idempotencyKey ?? window ?? settings.origin) === undefined
        ? undefined
        : Object.assign({ window, key, idempotencyKey }, settings.origin);
    this.#target = {
      requests,
      route,
      timeout: limitOf(settings.timeout ?? timeout),
      signal: settings.signal,
      pin: key,
      origin,
      originField: undefined,
      meta: settings.meta as Meta | undefined,
    };
  }

  /** Calls a method, and gives a promise of its result. */
  get call(): Calls<T> {
    return (this.#proxies.call ??= this.#proxy(
      'call',
      (method) =>
        (...args) =>
          call(this.#target, method, args),
    ));
  }

  /** Calls a method with no reply. The promise settles when the bus has taken the message. */
  get cast(): Casts<T> {
    const limit = limitOf(this.#settings.timeout ?? 0);
    const { sink } = this.#settings;
    return (this.#proxies.cast ??= this.#proxy(
      'cast',
      (method) =>
        (...args) =>
          sink
            ? castInto(sink, this.#target, method, args)
            : deliver(this.#target, castOf(this.#target, method, args), limit),
    ));
  }

  /** Reads a generator method, which runs only a little ahead of the reader. */
  get stream(): StreamCalls<T> {
    return (this.#proxies.stream ??= this.#proxy(
      'stream',
      (method) =>
        (...args) =>
          new RemoteStream(this.#target, method, args),
    ));
  }

  /** Calls a method on every replica, and gives their results in order. */
  get all(): AllCalls<T> {
    return (this.#proxies.all ??= this.#proxy(
      'all',
      (method) =>
        (...args) =>
          callAll(this.#target, method, args),
    ));
  }

  /** The string with which any process can reach this service's bus. */
  get info(): string {
    return this.#state.endpoint.bus.info;
  }

  /** The process that was launched for the service, if this handle launched one. */
  get childPid(): number | undefined {
    return this.#life.childPid;
  }

  /** The process in which the service runs. Under a `wrapper` that forks, it is not `childPid`. */
  get servicePid(): number | undefined {
    return this.#life.servicePid;
  }

  /** Resolves once the service has ended and will not be restarted. */
  get exited(): Promise<Exit> {
    return this.#life.exited;
  }

  /** The same handle, under these settings. */
  with(settings: CallSettings): Handle<T> {
    const { meta } = this.#target;
    const given = checkOptions('with', settings, settingRules);
    return withHidden(this, { ...given, meta: given.meta ? extendMeta(meta, given.meta) : meta });
  }

  /** One key of an entity. It sends nothing. */
  get(key: string): EntityHandle<T> {
    checkValue("An entity's key", key, nameRule);
    return withHidden(this, { key });
  }

  /** The keys of an entity that have a stored state, read a page at a time. */
  keys(options?: { prefix?: string }): AsyncIterableIterator<string> {
    const prefix = rule('a string', (value) => typeof value === 'string');
    return keysOf(this.#target, checkOptions('keys', options, { prefix }).prefix ?? '');
  }

  /** Listens to what the service emits. Resolves once every replica knows of the subscriber. */
  async subscribe<Name extends keyof EventsOf<T> & string>(
    event: Name,
    options?: SubscribeOptions,
  ): Promise<Subscription<EventsOf<T>[Name]>> {
    checkValue("An event's name", event, is.text);
    const { signal } = checkOptions('subscribe', options, { signal: settingRules.signal });
    return (await subscribe(this.#target, event, signal)) as Subscription<EventsOf<T>[Name]>;
  }

  /** Gives the reply of the service's `handle_request`. */
  request<Reply = unknown>(content: unknown): Promise<Reply> {
    return call(this.#target, REQUEST, content) as Promise<Reply>;
  }

  /** Sends to `handle_request`, and gives the request's id at once. */
  sendRequest(content: unknown, callback?: (response: RequestResponse) => unknown): string {
    if (callback !== undefined) checkValue('The callback of sendRequest', callback, is.function);
    return this.#state.responses.send(this.#target, content, callback);
  }

  /** Takes a response, or gives `undefined` while it is pending. Throws for any other id. */
  getResponse(id: string): RequestResponse | undefined {
    return this.#state.responses.get(id);
  }

  /** Takes a response, once it is there. */
  awaitResponse(id: string): Promise<RequestResponse> {
    return this.#state.responses.wait(id);
  }

  /** Waits for all the responses that are out, and gives them. They can still be taken afterwards. */
  awaitAllResponses(): Promise<RequestResponse[]> {
    return this.#state.responses.waitForAll();
  }

  /** Sends a plain message, for the service's `on_general_message`. */
  send(content: unknown): Promise<void> {
    const { endpoint } = this.#state;
    const delivery = deliveryOf(
      endpoint,
      buildMessage(endpoint.name, [this.name, content]),
      this.#target.pin,
    );
    return deliver(this.#target, delivery, limitOf(this.#settings.timeout ?? 0));
  }

  /** Takes the plain messages that the service has sent back. */
  messages(): Message[] {
    return this.#state.messages.drain();
  }

  /** Whether the service takes requests: now, or within the timeout. */
  async ready(timeout?: number): Promise<boolean> {
    if (timeout !== undefined) checkValue('The timeout of ready', timeout, is.milliseconds);
    return this.#state.ready(timeout);
  }

  /** What each replica is doing. This bypasses the mailbox. */
  async inspect(): Promise<Inspection[]> {
    const { endpoint, route } = this.#state;
    await route.members.refresh();
    return inspectPeers(endpoint, route.members.holders);
  }

  /** Ends the service in order, and resolves once it and all that it started are gone. */
  stop(): Promise<void> {
    return this.#life.stop();
  }

  /** Ends the service at once, without `on_cleanup`. */
  kill(): Promise<void> {
    return this.#life.kill();
  }

  /** Replaces each replica with one that runs the code as it is now, without failing a call. */
  reload(): Promise<void> {
    return this.#life.reload();
  }

  /** Lets the program end while the service runs. */
  unref(): this {
    this.#life.keepAlive(false);
    return this;
  }

  /** Undoes `unref`. */
  ref(): this {
    this.#life.keepAlive(true);
    return this;
  }

  /** Drops this handle, and leaves the service running. */
  close(): Promise<void> {
    return this.#life.close();
  }

  /** Stops a service that this handle started, and otherwise closes the handle. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#life.dispose();
  }

  #proxy<P>(verb: string, bind: (method: Method) => (...args: unknown[]) => unknown): P {
    return methodProxy(
      () => `${verb} ${printable(this.name)}`,
      (name) => bind(methodOf(name)),
    );
  }
}

// Without these, a logger or an assertion library would call `inspect()` above, which sends.
for (const key of ['nodejs.util.inspect.custom', 'chai/inspect']) {
  Object.defineProperty(Handle.prototype, Symbol.for(key), {
    value(this: Handle) {
      return `[Handle ${printable(String(this.name))}]`;
    },
  });
}

/** A Handle as a service holds it, over that service's own connection. */
export type Peer<T = UnknownService> = Handle<T>;
