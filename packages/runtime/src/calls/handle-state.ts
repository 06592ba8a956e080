import type { Endpoint } from '../bus/endpoint.ts';
import type { Message } from '../bus/api/message.ts';
import type { Route } from '../bus/sessions/route.ts';
import { inCleanContext } from '../platform/async-context.ts';
import { limitOf, settlesWithin } from '../platform/clock.ts';
import { Emitter } from '../platform/emitter.ts';
import type { Exit } from '../platform/exit.ts';
import { holding } from '../platform/keep-alive.ts';
import { Queue } from '../platform/queue.ts';
import { guarded, printable, warn } from '../platform/report.ts';
import { MessageRouter } from './message-router.ts';
import { Requests } from './requests.ts';
import { Responses } from './responses.ts';

const MAX_KEPT_MESSAGES = 10_000;
const GREETING_MS = 1000;

/** The events of a Handle, with their arguments. */
export interface HandleEvents {
  /** A plain message from the service. While this has a listener, `messages()` gets none. */
  message: [message: Message];
  /** A new instance is up. The fields are those of the one that it replaces. */
  restart: [restart: Exit & { readonly restarts: number }];
  /** The service has ended, and will not be restarted. */
  exit: [exit: Exit];
}

/** What a handle and the views that `with` makes of it share. */
export class HandleState {
  readonly endpoint: Endpoint;
  readonly route: Route;
  readonly requests: Requests;
  readonly responses: Responses;
  readonly emitter = new Emitter<HandleEvents>(() => this.onListeners());
  readonly messages = new Queue<Message>();
  readonly stopMessages: () => void;
  onListeners: () => void = () => {};

  constructor(endpoint: Endpoint, route: Route) {
    const { name } = route.members;
    const router = MessageRouter.of(endpoint);
    this.endpoint = endpoint;
    this.route = route;
    this.requests = Requests.of(endpoint);
    this.responses = new Responses((response) => router.offerResponse(response, name));
    this.stopMessages = router.expect(name, (message) => this.#receive(message));
  }

  emit<Name extends keyof HandleEvents>(name: Name, ...args: HandleEvents[Name]): void {
    guarded(() => inCleanContext(() => this.emitter.emit(name, ...args)));
  }

  /** Without a timeout, it waits only for the lookup and the greeting, not for a start. */
  async ready(timeout?: number): Promise<boolean> {
    const { route } = this;
    const { members } = route;
    const isReady = (): boolean =>
      !route.refusal && members.sessions.some(({ phase, ready }) => phase === 'open' && ready);
    const isSettled = (): boolean => {
      if (isReady() || route.refusal) return true;
      if (timeout === undefined) return members.sessions.every(({ phase }) => phase !== 'greeting');
      if (members.sessions.length === 0) members.poll();
      return false;
    };
    if (!isReady()) await holding(members.refresh());
    await this.until(isSettled, timeout === undefined ? GREETING_MS : limitOf(timeout));
    return isReady();
  }

  /** Waits for a condition on the holders of the name. */
  async until(holds: () => boolean, limit = Infinity): Promise<void> {
    if (holds()) return;
    let stop = (): void => {};
    const met = new Promise<void>(
      (resolve) => (stop = this.route.members.onChange(() => holds() && resolve())),
    );
    await holding(settlesWithin(met, limit));
    stop();
  }

  #receive(message: Message): void {
    if (this.emitter.count('message') > 0) return this.emit('message', message);
    this.messages.push(message);
    if (this.messages.size <= MAX_KEPT_MESSAGES) return;
    this.messages.shift();
    warn(
      `Dropping the oldest of ${MAX_KEPT_MESSAGES} unread messages from ${printable(this.route.members.name)}. Call messages(), or listen for 'message'.`,
    );
  }
}
