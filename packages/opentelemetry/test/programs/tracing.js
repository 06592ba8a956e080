// The real SDK, with exporters that append to files. Its batches leave only when they are flushed.
import { appendFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isMainThread, threadId } from 'node:worker_threads';
import { IpcmInstrumentation } from '@ipcm/opentelemetry';
import { registerInstrumentations } from '@opentelemetry/instrumentation';
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';

const NEVER = 600_000;
// Each process and thread loads this, so it takes only those parts of the SDK that it needs.
const require = createRequire(import.meta.url);

const exporterTo = (file, linesOf) => ({
  export(batch, done) {
    const where = { pid: process.pid, threadId };
    const lines = linesOf(batch).map((line) => `${JSON.stringify({ ...line, ...where })}\n`);
    // Later, as a network exporter would.
    setTimeout(() => (appendFileSync(file, lines.join('')), done({ code: 0 })), 10);
  },
  async forceFlush() {},
  async shutdown() {},
});

const spans = exporterTo('spans', (batch) =>
  batch.map((span) => ({
    ...span.spanContext(),
    parent: span.parentSpanContext?.spanId,
    name: span.name,
    kind: span.kind,
    status: span.status,
    attributes: span.attributes,
  })),
);
const metrics = exporterTo('metrics', ({ scopeMetrics }) =>
  scopeMetrics
    .flatMap((scope) => scope.metrics)
    .flatMap(({ descriptor: { name }, dataPoints }) =>
      dataPoints.map(({ attributes, value }) => ({
        name,
        attributes,
        value: value.count ?? value,
      })),
    ),
);

new NodeTracerProvider({
  spanProcessors: [new BatchSpanProcessor(spans, { scheduledDelayMillis: NEVER })],
}).register();
if (process.env.MEASURES) {
  const { MeterProvider, PeriodicExportingMetricReader } = require('@opentelemetry/sdk-metrics');
  globalThis.meterProvider = new MeterProvider({
    readers: [
      new PeriodicExportingMetricReader({ exporter: metrics, exportIntervalMillis: NEVER }),
    ],
  });
}
const instrumentations = [new IpcmInstrumentation()];
if (isMainThread && process.argv[1].endsWith('shop.js')) {
  const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
  instrumentations.push(new HttpInstrumentation());
}
registerInstrumentations({ meterProvider: globalThis.meterProvider, instrumentations });
