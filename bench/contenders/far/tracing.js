// The real SDK, which samples every span and measures every call, with exporters that drop it all.
import { IpcmInstrumentation } from '@ipcm/opentelemetry';
import { registerInstrumentations } from '@opentelemetry/instrumentation';
import { MeterProvider, PeriodicExportingMetricReader } from '@opentelemetry/sdk-metrics';
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';

const exporter = {
  export: (_batch, done) => done({ code: 0 }),
  async forceFlush() {},
  async shutdown() {},
};

new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] }).register();
registerInstrumentations({
  meterProvider: new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter })] }),
  instrumentations: [new IpcmInstrumentation()],
});
