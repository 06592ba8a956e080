import { type Channel, channel } from 'node:diagnostics_channel';
import { real, type Timer } from './clock.ts';

const FLUSH_LIMIT_MS = 1500;

/** What a subscriber has sent along with a piece of work, such as `traceparent`. */
export type Headers = Record<string, string>;

type Wrapper = <T>(run: () => T) => T;

/** One piece of work that is watched: one message, published at its start and again at its end. */
export class Trace<Message extends object = object> {
  readonly message: Message;
  readonly #end: Channel;
  readonly #wrappers: Wrapper[] = [];
  #hasEnded = false;

  constructor(end: Channel, message: Message) {
    this.#end = end;
    this.message = message;
  }

  /** Lets subscribers put the work in an async context of their own. */
  readonly wrap = (wrapper: Wrapper): void => void this.#wrappers.push(wrapper);

  run<T>(work: () => T): T {
    return this.#wrappers.reduceRight((inner, wrapper) => () => wrapper(inner), work)();
  }

  /** Only the first end counts. */
  end(ok: boolean, error?: unknown, more?: object): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#end.publish(Object.assign(this.message, { ok, error }, more));
  }
}

/** The channels for the start and the end of one kind of work. */
class TracedWork {
  readonly #start: Channel;
  readonly #end: Channel;

  constructor(name: string) {
    this.#start = channel(`ipcm:${name}:start`);
    this.#end = channel(`ipcm:${name}:end`);
  }

  get hasSubscribers(): boolean {
    return this.#start.hasSubscribers || this.#end.hasSubscribers;
  }

  /** For work that is sent. Subscribers may fill its `headers`. */
  send(about: object): Trace<{ headers: Headers }> {
    return this.start({ ...about, headers: {} });
  }

  /** For work that runs here. */
  handle(about: object): Trace {
    const trace = new Trace(this.#end, about);
    this.#start.publish(Object.assign(about, { wrap: trace.wrap }));
    return trace;
  }

  start<Message extends object>(message: Message): Trace<Message> {
    this.#start.publish(message);
    return new Trace(this.#end, message);
  }
}

/** Ask `hasSubscribers` before building a message, so that nobody pays who does not listen. */
export const diagnostics = {
  start: channel('ipcm:start'),
  exit: channel('ipcm:exit'),
  restart: channel('ipcm:restart'),
  deadLetter: channel('ipcm:dead-letter'),
  handlerError: channel('ipcm:handler:error'),
  flush: channel('ipcm:flush'),
  call: new TracedWork('call'),
  cast: new TracedWork('cast'),
  task: new TracedWork('task'),
  handler: new TracedWork('handler'),
  mailbox: new TracedWork('mailbox'),
};

/** The headers of a trace, if any subscriber has set one. */
export function headersOf(trace: Trace<{ headers: Headers }> | undefined): Headers | undefined {
  return trace && Object.keys(trace.message.headers).length > 0 ? trace.message.headers : undefined;
}

/** Lets subscribers send what they hold, before the runtime ends this thread. Never rejects. */
export async function flushDiagnostics(): Promise<void> {
  const pending: unknown[] = [];
  diagnostics.flush.publish({ waitUntil: (promise: unknown) => void pending.push(promise) });
  if (pending.length > 0) await withinFlushLimit(Promise.allSettled(pending));
}

/** A collector that is down must not hold up an end for long. */
export async function withinFlushLimit(flushed: Promise<unknown>): Promise<void> {
  let timer: Timer | undefined;
  await Promise.race([
    flushed,
    new Promise((end) => (timer = real.setTimeout(end, FLUSH_LIMIT_MS))),
  ]);
  real.clearTimeout(timer);
}
