import type { Endpoint } from '../bus/endpoint.ts';
import { watchPeers } from '../bus/names/peer-changes.ts';
import { MessageRouter } from '../calls/message-router.ts';
import type { RequestResponse } from '../calls/responses.ts';
import { clock, limitOf, real, settlesWithin, type Timer } from '../platform/clock.ts';
import { deferred } from '../platform/deferred.ts';
import type { Exit } from '../platform/exit.ts';
import { pidIsRunning } from '../platform/identity.ts';
import type { Activities } from './activities.ts';
import type { HookLists, ServiceHooks } from './hooks.ts';
import type { HostSettings } from './settings.ts';
import { grabSignal } from './signals.ts';

const SIGNAL_PATIENCE_MS = 500;

/** All that sets a hook going, other than mail: timers, signals, peers and children. */
export class Triggers {
  readonly #hooks: HookLists;
  readonly #settings: HostSettings;
  readonly #activities: Activities;
  readonly #end: () => void;
  readonly #timers = new Map<string, Timer>();
  /** The timers whose last tick has not had its turn yet. */
  readonly #due = new Set<string>();
  readonly #signals = new Map<
    NodeJS.Signals,
    { letGo(): void; seenAt: number; next: ReturnType<typeof deferred<void>> }
  >();
  #endpoint: Endpoint | undefined;
  #peerWatch: ReturnType<typeof watchPeers> | undefined;
  #phase: 'waiting' | 'running' | 'stopped' = 'waiting';

  constructor(hooks: HookLists, settings: HostSettings, activities: Activities, end: () => void) {
    this.#hooks = hooks;
    this.#settings = settings;
    this.#activities = activities;
    this.#end = end;
  }

  get grabbed(): NodeJS.Signals[] {
    return [...this.#signals.keys()];
  }

  /** Resolves once every later change of peers will be noticed. */
  async join(endpoint: Endpoint, service: ServiceHooks): Promise<void> {
    this.#endpoint = endpoint;
    if (service.handle_response) {
      MessageRouter.of(endpoint).offerResponse = (response, from) => (
        this.#response(service, response, from),
        true
      );
    }
    await this.update();
  }

  run(): void {
    if (this.#phase === 'waiting') this.#phase = 'running';
    void this.update();
  }

  /** Starts and stops timers and watches, so that each runs only while a hook wants it. */
  async update(): Promise<void> {
    const {
      on_interval: interval,
      should_end: shouldEnd,
      on_peer_delta: peerDelta,
      on_all: all,
    } = this.#hooks;
    const { watchPids } = this.#settings;
    const activities = this.#activities;
    this.#repeat('on_interval', interval.length > 0, this.#settings.interval, () =>
      activities.performList({ type: 'interval' }, interval),
    );
    this.#repeat('should_end', shouldEnd.length > 0, this.#settings.cycle, () =>
      activities.askShouldEnd(),
    );
    // Not through the mailbox, where a handler that hangs would keep the service from ever ending.
    this.#tick(
      'watchPids',
      watchPids.length > 0,
      Math.min(limitOf(this.#settings.cycle), 200),
      () => watchPids.every(pidIsRunning) || this.#end(),
    );
    if (this.#phase === 'stopped' || !this.#endpoint || peerDelta.length + all.length === 0) return;
    this.#peerWatch ??= watchPeers(this.#endpoint, (delta) => {
      void activities.queue('on_peer_delta', () =>
        activities.performList({ type: 'peer_delta', ...delta }, peerDelta, delta),
      );
    });
    await this.#peerWatch.begun;
  }

  grab(signal: NodeJS.Signals): void {
    if (this.#signals.has(signal) || this.#phase === 'stopped') return;
    this.#signals.set(signal, {
      letGo: grabSignal(signal, () => this.signal(signal)),
      seenAt: -Infinity,
      next: deferred(),
    });
  }

  /** Handles a signal, if it is grabbed. */
  signal(signal: NodeJS.Signals): void {
    const grab = this.#signals.get(signal);
    if (!grab) return;
    grab.seenAt = real.now();
    grab.next.resolve();
    grab.next = deferred();
    this.#queue('on_sig', () =>
      this.#activities.performList({ type: 'signal', signal }, this.#hooks.on_sig(signal), signal),
    );
  }

  /** Waits for a grabbed signal that is known to be on its way. */
  async arrivalOf(signal: NodeJS.Signals): Promise<void> {
    const grab = this.#signals.get(signal);
    if (grab && real.now() - grab.seenAt > SIGNAL_PATIENCE_MS)
      await settlesWithin(grab.next.promise, SIGNAL_PATIENCE_MS);
  }

  childEnded(pid: number, exit: Exit): void {
    this.#queue('on_pid', () =>
      this.#activities.performList({ type: 'pid', pid, exit }, this.#hooks.on_pid, pid, exit),
    );
  }

  /** Signals stay grabbed until `release`, so that one cannot cut the clean-up short. */
  stop(): void {
    this.#phase = 'stopped';
    this.#peerWatch?.stop();
    void this.update();
  }

  release(): void {
    this.stop();
    for (const { letGo } of this.#signals.values()) letGo();
  }

  #response(service: ServiceHooks, response: RequestResponse, from: string): void {
    const message = {
      id: response.id,
      from,
      to: this.#endpoint!.name,
      stamp: Date.now(),
      broadcast: false,
      content: response.value,
    };
    void this.#activities.queue('handle_response', () =>
      this.#activities.perform({ type: 'response', response, message }, () =>
        service.handle_response!(response, message),
      ),
    );
  }

  #queue(name: string, run: () => Promise<unknown>): void {
    if (this.#phase !== 'stopped') void this.#activities.queue(name, run);
  }

  #repeat(name: string, wanted: boolean, ms: number, run: () => Promise<unknown>): void {
    this.#tick(name, wanted, limitOf(ms), () => {
      if (this.#due.has(name)) return;
      this.#due.add(name);
      void this.#activities
        .queue(name, async () => this.#timers.has(name) && run())
        .then(() => this.#due.delete(name));
    });
  }

  #tick(name: string, wanted: boolean, ms: number, tick: () => unknown): void {
    if (wanted && this.#phase === 'running' && ms !== Infinity) {
      if (!this.#timers.has(name)) this.#timers.set(name, clock.every(ms, tick));
    } else {
      clock.cancelEvery(this.#timers.get(name));
      this.#timers.delete(name);
    }
  }
}
