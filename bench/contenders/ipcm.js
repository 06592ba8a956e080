import { attach, spawnBus, start } from '@ipcm/runtime';

const files = {
  Echo: 'ipcm-echo',
  Relay: 'ipcm-relay',
  Busy: 'ipcm-busy',
  Sink: 'ipcm-sinks',
  SlowSink: 'ipcm-sinks',
};

export function locationOf(service) {
  return { module: new URL(`far/${files[service]}.js`, import.meta.url).href, export: service };
}

/** A bus that meets no other on its server. */
export function openBus({ protocol, url, options }) {
  return spawnBus({ protocol, route: url, options, name: `bench${process.pid}` });
}

export async function open(settings) {
  const { service = 'Echo', runIn, protocol, options, restart, url, address } = settings;
  const tracing = new URL('far/tracing.js', import.meta.url).href;
  if (settings.traced) await import(tracing);
  const bus = url && (await openBus(settings));
  const handle = address
    ? await attach(address.info, address.name)
    : await start(locationOf(service), {
        runIn,
        restart,
        concurrency: service === 'Relay' ? 256 : undefined,
        exec: settings.traced && { execArgv: ['--import', tracing] },
        ...(bus ? { bus } : { protocol, options }),
      });
  const { call, stream } = handle.with({ meta: settings.meta, window: settings.window });
  return {
    pid: handle.servicePid,
    address: { info: handle.info, name: handle.name },
    echo: (value) => call.echo(value),
    cast: (value) => handle.cast.take(value),
    tally: () => handle.call.tally(),
    stream: (payload, count) => stream.items(payload, count),
    emit: (count) => handle.call.emit(count),
    upload: (chunks) => handle.with({ timeout: 0 }).call.consume(chunks),
    async close() {
      await (address ? handle.close() : handle.stop());
      await bus?.shutdown({ destroy: true });
    },
  };
}
