// With `void`, TypeScript does not look at the result, which it may be in the middle of inferring.
type AnyMethod = (...args: never[]) => void;
type ArgumentsOf<F> = F extends (...args: infer Args) => void ? Args : never;
type ResultOf<F> = F extends (...args: never[]) => infer Result ? Awaited<Result> : never;
type ItemOf<Result> =
  Result extends AsyncIterable<infer Item>
    ? Item
    : Result extends Iterable<infer Item>
      ? Awaited<Item>
      : unknown;
type Generating = { next(): unknown } & (Iterable<unknown> | AsyncIterable<unknown>);

type Hidden =
  | 'ctx'
  | 'post_fork'
  | 'should_end'
  | 'handle_request'
  | 'handle_response'
  | `on_${string}`
  | `_${string}`;

/** A service of which nothing is known: any method, any arguments, an unknown result. */
export type UnknownService = Record<string, (...args: unknown[]) => unknown>;

/** The instance of a class, narrowed to its `static expose` if that is a list of literals. */
export type InterfaceOf<T> = T extends abstract new (...args: never[]) => infer Instance
  ? T extends { expose: readonly (infer Name extends keyof Instance)[] }
    ? Pick<Instance, Name>
    : Instance
  : T;

/** The methods that a peer may call. */
export type MethodsOf<T> = {
  [
    Name in keyof InterfaceOf<T> as Name extends Hidden | symbol
      ? never
      : InterfaceOf<T>[Name] extends AnyMethod
        ? Name
        : never
  ]: InterfaceOf<T>[Name];
};

// `any` and `never` match every test, and must stay callable.
type Streams<F> = 0 extends 1 & ResultOf<F>
  ? false
  : [ResultOf<F>] extends [never]
    ? false
    : [ResultOf<F>] extends [Generating]
      ? true
      : false;

/**
 * A function that can be an argument of a call. `callback` makes one. A parameter of this type refuses
 * a bare function at compile time. A plain function type cannot, as a bus's own serializer may take one.
 */
export type Callback<Args extends unknown[] = never[], Result = unknown> = ((
  ...args: Args
) => Promise<Result>) &
  WrappedInCallback;

interface WrappedInCallback {
  readonly 'wrap the function in callback()': true;
}

// Which names there are must not depend on any result, or no method could call a peer of its own class.
// So a method that is of the wrong kind is there, with a type that says what to write.
type Use<Verb extends string> = (this: `use handle.${Verb}`, ...args: never[]) => never;

/** `handle.call`: each method, giving a promise of its result. */
export type Calls<T, M = MethodsOf<T>> = {
  readonly [Name in keyof M]: Streams<M[Name]> extends true
    ? Use<'stream'>
    : (...args: ArgumentsOf<M[Name]>) => Promise<ResultOf<M[Name]>>;
};

/** `handle.cast`: each method, with no reply. */
export type Casts<T, M = MethodsOf<T>> = {
  readonly [Name in keyof M]: Streams<M[Name]> extends true
    ? Use<'stream'>
    : (...args: ArgumentsOf<M[Name]>) => Promise<void>;
};

/** `handle.all`: each method, giving the result of every replica. */
export type AllCalls<T, M = MethodsOf<T>> = {
  readonly [Name in keyof M]: Streams<M[Name]> extends true
    ? Use<'stream'>
    : (...args: ArgumentsOf<M[Name]>) => Promise<ResultOf<M[Name]>[]>;
};

type Iterates<Result> = unknown extends Result
  ? true
  : [Result] extends [(Iterable<unknown> | AsyncIterable<unknown>) & object]
    ? true
    : false;

/** `handle.stream`: each method that gives an iterable. */
export type StreamCalls<T, M = MethodsOf<T>> = {
  readonly [Name in keyof M]: Iterates<ResultOf<M[Name]>> extends true
    ? (...args: ArgumentsOf<M[Name]>) => AsyncIterableIterator<ItemOf<ResultOf<M[Name]>>>
    : Use<'call'>;
};

/** What `handle.with` takes. */
export interface CallSettings {
  /** In milliseconds; 0 for no limit. For a stream, it limits each wait for an item. */
  timeout?: number;
  /** Rejects the call with its reason, and aborts `ctx.request.signal` in the handler. */
  signal?: AbortSignal;
  /** Calls with the same key go to the same replica. */
  key?: string | number;
  /** For an entity: a repeat with the same one gives the first result, and runs nothing. */
  idempotencyKey?: string;
  /** For a stream: how many items the generator may be ahead of the reader. 16 by default. */
  window?: number;
  /** For `ctx.request.meta`, there and in all that the handler calls. At most 8 KiB as JSON. */
  meta?: Readonly<Record<string, string | undefined>>;
}

/** The events that a service declares, as in `extends Service<{ said: string }>`. */
export type EventsOf<T> = (
  T extends abstract new (...args: never[]) => infer Instance ? Instance : T
) extends { ctx: { readonly '~events'?: infer Events } }
  ? Events
  : Record<string, unknown>;

/** The options of `handle.subscribe`. */
export interface SubscribeOptions {
  /** Ends the subscription, whose loop then throws the signal's reason. */
  signal?: AbortSignal;
}

/** The values of one event, in order. Leaving its loop ends it, and so does `await using`. */
export interface Subscription<Value> extends AsyncIterableIterator<Value>, AsyncDisposable {
  /** Ends the subscription. */
  return(): Promise<IteratorResult<Value>>;
}
