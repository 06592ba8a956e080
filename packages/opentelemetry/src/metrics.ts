import { type Counter, type Histogram, type Meter, ValueType } from '@opentelemetry/api';
import type { MailboxMessage } from './messages.ts';

// The conventions' boundaries, with finer ones in front: most calls take less than their first.
const SECONDS = [
  0.0001, 0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10,
];

export interface Metrics {
  readonly sent: Histogram;
  readonly handled: Histogram;
  readonly waited: Histogram;
  readonly calls: Counter;
  readonly errors: Counter;
  readonly restarts: Counter;
  readonly deadLetters: Counter;
  close(): void;
}

export function metricsOf(meter: Meter, mailboxes: ReadonlySet<MailboxMessage>): Metrics {
  const duration = (name: string, description: string): Histogram =>
    meter.createHistogram(name, {
      description,
      unit: 's',
      advice: { explicitBucketBoundaries: SECONDS },
    });
  const count = (name: string, unit: string, description: string): Counter =>
    meter.createCounter(name, { description, unit, valueType: ValueType.INT });
  const depth = meter.createObservableUpDownCounter('ipcm.mailbox.depth', {
    description: 'Turns that wait in the mailbox.',
    unit: '{message}',
    valueType: ValueType.INT,
  });
  const observe: Parameters<typeof depth.addCallback>[0] = (result) => {
    // Inline replicas share a thread and a name.
    const byName = new Map<string, number>();
    for (const { name, depth } of mailboxes) byName.set(name, (byName.get(name) ?? 0) + depth());
    for (const [name, total] of byName) result.observe(total, { 'ipcm.service': name });
  };
  depth.addCallback(observe);
  return {
    sent: duration('rpc.client.call.duration', 'From sending work until it has settled.'),
    handled: duration('rpc.server.call.duration', "From a handler's start until its answer."),
    waited: duration('ipcm.mailbox.wait.duration', "From arrival until the handler's start."),
    calls: count('ipcm.calls', '{call}', 'Calls, casts, streams, messages and tasks handled.'),
    errors: count('ipcm.errors', '{error}', 'Those of them that failed.'),
    restarts: count('ipcm.restarts', '{restart}', 'Instances started in place of one that ended.'),
    deadLetters: count('ipcm.dead_letters', '{message}', 'Stored messages that were set aside.'),
    close: () => depth.removeCallback(observe),
  };
}
