import { type Channel, channel } from 'node:diagnostics_channel';
import { createRequire } from 'node:module';
import { type MeterProvider, metrics, trace, type TracerProvider } from '@opentelemetry/api';
import { InstrumentationBase, type InstrumentationConfig } from '@opentelemetry/instrumentation';
import type { FlushMessage, HandlerMessage, MailboxMessage, WorkMessage } from './messages.ts';
import { type Metrics, metricsOf } from './metrics.ts';
import { end, type OpenSpan, startHandling, startSending } from './spans.ts';

const { name, version } = createRequire(import.meta.url)('../package.json') as {
  name: string;
  version: string;
};

interface Provider {
  getDelegate?(): Provider;
  forceFlush?(): Promise<void>;
}

/**
 * Traces and measures calls, casts, streams and pool tasks. It patches no module: it listens to the
 * runtime's diagnostics channels. Preload it with `--import`, which every service inherits.
 */
export class IpcmInstrumentation extends InstrumentationBase {
  readonly #open = new WeakMap<WorkMessage, OpenSpan>();
  readonly #mailboxes = new Set<MailboxMessage>();
  #subscriptions: [Channel, (message: unknown) => void][] = [];
  #metrics: Metrics | undefined;
  #tracerProvider: TracerProvider | undefined;
  #meterProvider: MeterProvider | undefined;
  #hasUnflushed = false;

  constructor(config: InstrumentationConfig = {}) {
    // The base class would call `enable` before this one has its fields.
    super(name, version, { ...config, enabled: false });
    this.setConfig(config);
    if (this.getConfig().enabled) this.enable();
  }

  override setTracerProvider(provider: TracerProvider): void {
    super.setTracerProvider(provider);
    this.#tracerProvider = provider;
  }

  override setMeterProvider(provider: MeterProvider): void {
    super.setMeterProvider(provider);
    this.#meterProvider = provider;
    if (this.isEnabled()) this.#makeMetrics();
  }

  override isEnabled(): boolean {
    return this.#subscriptions.length > 0;
  }

  override enable(): void {
    if (this.isEnabled()) return;
    this.#makeMetrics();
    for (const kind of ['call', 'cast', 'task']) {
      this.#on(`${kind}:start`, (work: WorkMessage) =>
        this.#open.set(work, startSending(this.tracer, work)),
      );
      this.#on(`${kind}:end`, (work: WorkMessage) => this.#end(work, 'sent'));
    }
    this.#on('handler:start', (work: HandlerMessage) => {
      const open = startHandling(this.tracer, work);
      this.#open.set(work, open);
      if (work.waited !== undefined)
        this.#metrics!.waited.record(work.waited / 1000, open.attributes);
    });
    this.#on('handler:end', (work: WorkMessage) => this.#end(work, 'handled'));
    this.#on('mailbox:start', (mailbox: MailboxMessage) => this.#mailboxes.add(mailbox));
    this.#on('mailbox:end', (mailbox: MailboxMessage) => this.#mailboxes.delete(mailbox));
    this.#on('restart', ({ name }: { name: string }) => this.#count('restarts', name));
    this.#on('dead-letter', ({ name }: { name: string }) => this.#count('deadLetters', name));
    this.#on('flush', (flush: FlushMessage) => flush.waitUntil(this.#flush()));
    process.on('beforeExit', this.#beforeExit);
  }

  override disable(): void {
    for (const [source, listener] of this.#subscriptions) source.unsubscribe(listener);
    this.#subscriptions = [];
    this.#metrics?.close();
    this.#mailboxes.clear();
    process.off('beforeExit', this.#beforeExit);
  }

  protected init(): void {}

  #on<Message>(name: string, listener: (message: Message) => unknown): void {
    const source = channel(`ipcm:${name}`);
    source.subscribe(listener as (message: unknown) => void);
    this.#subscriptions.push([source, listener as (message: unknown) => void]);
  }

  #makeMetrics(): void {
    this.#metrics?.close();
    this.#metrics = metricsOf(this.meter, this.#mailboxes);
  }

  #end(work: WorkMessage, side: 'sent' | 'handled'): void {
    const open = this.#open.get(work);
    if (!open) return;
    const attributes = end(open, work);
    const all = this.#metrics!;
    this.#hasUnflushed = true;
    all[side].record((performance.now() - open.startedAt) / 1000, attributes);
    if (side === 'sent') return;
    all.calls.add(1, open.attributes);
    if ('error.type' in attributes) all.errors.add(1, attributes);
  }

  #count(metric: 'restarts' | 'deadLetters', service: string): void {
    this.#hasUnflushed = true;
    this.#metrics![metric].add(1, { 'ipcm.service': service });
  }

  // A flush is work, after which Node says `beforeExit` again.
  readonly #beforeExit = (): void => void (this.#hasUnflushed && this.#flush());

  async #flush(): Promise<void> {
    this.#hasUnflushed = false;
    const providers = [
      this.#tracerProvider ?? trace.getTracerProvider(),
      this.#meterProvider ?? metrics.getMeterProvider(),
    ] as Provider[];
    const flush = async (provider: Provider): Promise<void> => {
      try {
        await (provider.getDelegate?.() ?? provider).forceFlush?.();
      } catch (error) {
        this._diag.warn('Could not flush.', error);
      }
    };
    await Promise.all(providers.map(flush));
  }
}
