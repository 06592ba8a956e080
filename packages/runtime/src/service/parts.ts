import type { Endpoint } from '../bus/endpoint.ts';
import { MessageRouter } from '../calls/message-router.ts';
import { Dependants, type ReloadStage } from '../lifecycle/dependants.ts';
import { Condition } from '../platform/condition.ts';
import { limitOf } from '../platform/clock.ts';
import type { Exit } from '../platform/exit.ts';
import { Activities } from './activities.ts';
import type { ContextSource } from './context.ts';
import type { Subscribers } from './events/subscribers.ts';
import { requestOf } from './producer.ts';
import { type HookLists, hookLists, type ServiceHooks } from './hooks.ts';
import { Mailbox } from './mailbox.ts';
import type { ServiceWorker, Starter } from './starter-types.ts';
import type { RequestContext } from './request.ts';
import type { HostSettings } from './settings.ts';
import { Triggers } from './triggers.ts';

/** What the parts need of their host. */
type Host = Pick<ContextSource, 'starter' | 'debug' | 'subscribers' | 'finish' | 'crash'>;

/** The parts of one instance of a service, as its `ctx` and its dependants reach them. */
export class ServiceParts implements ContextSource {
  readonly endpoint: Endpoint;
  readonly timeout: number;
  readonly shutdownTimeout: number;
  readonly starter: Starter;
  readonly subscribers: Subscribers;
  readonly debug: (text: string) => void;
  readonly finish: () => void;
  readonly crash: (error: unknown) => void;
  readonly mailbox: Mailbox;
  readonly hooks: HookLists;
  /** Puts the service's methods at the head of `hooks`. */
  readonly adopt: (service: ServiceHooks) => void;
  readonly activities: Activities;
  readonly triggers: Triggers;
  readonly dependants: Dependants;
  readonly progress = new Condition();
  readonly workers = new Map<string, ServiceWorker>();
  readonly #signals: readonly NodeJS.Signals[];

  constructor(endpoint: Endpoint, settings: HostSettings, reloadStage: ReloadStage, host: Host) {
    const { finish, crash } = host;
    this.endpoint = endpoint;
    this.timeout = settings.timeout;
    this.shutdownTimeout = limitOf(settings.shutdownTimeout);
    this.starter = host.starter;
    this.subscribers = host.subscribers;
    this.debug = host.debug;
    this.finish = finish;
    this.crash = crash;
    this.dependants = new Dependants(reloadStage);
    this.#signals = settings.signals;
    this.mailbox = new Mailbox(settings.concurrency, this.progress);
    [this.hooks, this.adopt] = hookLists((signal) =>
      signal ? this.triggers.grab(signal) : void this.triggers.update(),
    );
    this.activities = new Activities(
      endpoint.name,
      this.hooks,
      this.mailbox,
      settings.interceptErrors,
      {
        end: finish,
        crash,
        passOn: (from, message) => MessageRouter.of(endpoint).deliver(from, message),
      },
    );
    this.triggers = new Triggers(this.hooks, settings, this.activities, finish);
  }

  get grabbed(): NodeJS.Signals[] {
    return [...new Set([...this.#signals, ...this.triggers.grabbed])];
  }

  get request(): RequestContext | undefined {
    return requestOf(this.mailbox.context.current);
  }

  requestSignals(): () => AbortSignal | undefined {
    this.mailbox.context.track();
    return () => {
      const request = requestOf(this.mailbox.context.current);
      return request?.number && request.phase !== 'answered' ? request.signal : undefined;
    };
  }

  childEnded(pid: number, exit: Exit): void {
    this.triggers.childEnded(pid, exit);
  }
}
