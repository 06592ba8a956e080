import type { Message } from '../bus/api/message.ts';
import type { PeerDelta } from '../bus/names/peer-changes.ts';
import type { RequestResponse } from '../calls/responses.ts';
import type { Exit, ExitReason } from '../platform/exit.ts';
import { checkValue, is, rule } from '../platform/options.ts';

/** Something that a service is about to handle, as `on_all` and `on_unhandled` see it. */
export type Activity =
  | {
      readonly type: 'call';
      readonly method: string;
      readonly args: unknown[];
      readonly from: string;
    }
  | { readonly type: 'request'; readonly content: unknown; readonly message: Message }
  | { readonly type: 'response'; readonly response: RequestResponse; readonly message: Message }
  | { readonly type: 'message'; readonly message: Message }
  | { readonly type: 'interval' }
  | ({ readonly type: 'peer_delta' } & PeerDelta)
  | { readonly type: 'signal'; readonly signal: NodeJS.Signals }
  | { readonly type: 'pid'; readonly pid: number; readonly exit: Exit };

/** The methods that the runtime calls, if a service has them. Any may be async. */
export interface ServiceHooks {
  /** First, in the new process or thread, before the service joins the bus. */
  post_fork?(): unknown;
  /** Once, before any message. `start` resolves after it. */
  on_start?(): unknown;
  /** For `request` and `sendRequest`. Its result is the reply. */
  handle_request?(content: unknown, message: Message): unknown;
  /** For the reply to a `sendRequest` that has no callback. */
  handle_response?(response: RequestResponse, message: Message): unknown;
  /** For a plain message. */
  on_general_message?(message: Message): unknown;
  /** Every `interval`. It never overlaps itself or piles up. */
  on_interval?(): unknown;
  /** When names join or leave the bus. */
  on_peer_delta?(delta: PeerDelta): unknown;
  /** For each signal in `signals`. */
  on_sig?(signal: NodeJS.Signals): unknown;
  /** When a program from `ctx.spawn`, or a nested service, has ended. */
  on_pid?(pid: number, exit: Exit): unknown;
  /** For every activity, before its own hook. With it, nothing counts as unhandled. */
  on_all?(activity: Activity): unknown;
  /** For an activity that no hook took. */
  on_unhandled?(activity: Activity): unknown;
  /** After each activity, and at least every `cycle`. True ends the service. */
  should_end?(): unknown;
  /** Once, on every orderly end and after a hook has thrown. */
  on_cleanup?(reason: ExitReason): unknown;
}

const LIST_HOOKS = [
  'on_start',
  'on_general_message',
  'on_interval',
  'on_peer_delta',
  'on_pid',
  'on_all',
  'on_unhandled',
  'should_end',
  'on_cleanup',
] as const;
export const HOOK_NAMES: readonly string[] = [
  ...LIST_HOOKS,
  'on_sig',
  'post_fork',
  'handle_request',
  'handle_response',
];

/** The callbacks of one hook. The list starts with the service's method, if it has one. */
export class Callbacks<Args extends unknown[]> {
  // Replaced on each change, so that a run is not disturbed by one.
  #list: readonly ((...args: Args) => unknown)[];
  readonly #owner: { service: object };
  readonly #onChange: () => void;

  /** @internal */
  constructor(
    owner: { service: object },
    onChange: () => void,
    list: ((...args: Args) => unknown)[] = [],
  ) {
    this.#owner = owner;
    this.#list = list;
    this.#onChange = onChange;
  }

  get length(): number {
    return this.#list.length;
  }

  push(...callbacks: ((...args: Args) => unknown)[]): void {
    this.#set([...this.#list, ...callbacks]);
  }

  unshift(...callbacks: ((...args: Args) => unknown)[]): void {
    this.#set([...callbacks, ...this.#list]);
  }

  /** Gives whether it was in the list. */
  remove(callback: (...args: Args) => unknown): boolean {
    const before = this.length;
    this.#set(this.#list.filter((other) => other !== callback));
    return this.length < before;
  }

  clear(): void {
    this.#set([]);
  }

  /** Runs the callbacks in order, each to the end of its promise, and gives their results. */
  async run(...args: Args): Promise<unknown[]> {
    const results: unknown[] = [];
    for (const callback of this.#list)
      results.push(await callback.apply(this.#owner.service, args));
    return results;
  }

  #set(list: ((...args: Args) => unknown)[]): void {
    for (const callback of list) checkValue("A hook's callback", callback, is.function);
    this.#list = list;
    this.#onChange();
  }
}

type Lists = {
  readonly [Name in (typeof LIST_HOOKS)[number]]: Callbacks<
    Parameters<NonNullable<ServiceHooks[Name]>>
  >;
};

/** `ctx.hooks`: the list of callbacks behind each hook. */
export interface HookLists extends Lists {
  /** The list for one signal. Adding to it grabs that signal. */
  on_sig(signal: NodeJS.Signals): Callbacks<[signal: NodeJS.Signals]>;
}

export const catchableSignal = rule(
  "the name of a signal that can be caught, such as 'SIGHUP'",
  (value) => is.signal.accepts(value) && value !== 'SIGKILL' && value !== 'SIGSTOP',
);

/**
 * The lists, and the function that puts a service's methods at their head. They exist before the
 * service does, so that its constructor can add to them.
 */
export function hookLists(
  onChange: (signal?: NodeJS.Signals) => void,
): [HookLists, (service: ServiceHooks) => void] {
  const owner: { service: ServiceHooks } = { service: {} };
  const lists = Object.fromEntries(
    LIST_HOOKS.map((name) => [name, new Callbacks(owner, onChange)]),
  );
  const signals = new Map<string, Callbacks<[NodeJS.Signals]>>();
  const on_sig = (signal: NodeJS.Signals): Callbacks<[NodeJS.Signals]> => {
    checkValue('The argument of on_sig', signal, catchableSignal);
    const { on_sig: method } = owner.service;
    if (!signals.has(signal))
      signals.set(signal, new Callbacks(owner, () => onChange(signal), method && [method]));
    return signals.get(signal)!;
  };
  const adopt = (service: ServiceHooks): void => {
    owner.service = service;
    for (const name of LIST_HOOKS)
      if (service[name]) lists[name]!.unshift(service[name] as () => unknown);
    if (service.on_sig) for (const list of signals.values()) list.unshift(service.on_sig);
  };
  return [{ ...(lists as unknown as Lists), on_sig }, adopt];
}
