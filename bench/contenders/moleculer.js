import { once } from 'node:events';
import { launch } from './launch.js';
import { createBroker } from './moleculer-broker.js';

export async function open(contender) {
  const settings = { ...contender, namespace: `bench${process.pid}` };
  const far = launch('moleculer', { args: [JSON.stringify(settings)] });
  await once(far.port, 'message');
  const broker = createBroker(settings);
  await broker.start();
  await broker.waitForServices('bench', 10_000, 20);
  return {
    pid: far.pid,
    echo: (value) => broker.call('bench.echo', value),
    // This broker ends with its process. With pipelining, its `stop` leaves a rejection unhandled.
    close: far.close,
  };
}
