// Fills a store, and prints what a service that starts on it handles.
import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { attach, isMain, Service, spawnBus, start } from '@ipcm/runtime';
import { startServer } from '../../server.js';
import { onSmallDisk } from '../../small-disk.js';
import { until } from '../test-bus.js';

const MAX_CASTS = 5000;
const handled = [];
const events = new EventEmitter();

export class Sink extends Service {
  static module = import.meta.url;

  put(number) {
    handled.push(number);
    events.emit('handled');
  }
}

if (isMain(import.meta.url)) {
  // So that the server ends with us.
  process.on('SIGTERM', () => process.exit(1));
  const { protocol, options, server, disk, crowded, folder, sizes } = JSON.parse(process.argv[2]);
  const { route } = disk
    ? await onSmallDisk[protocol](disk, join(folder, 'disk'))
    : { route: (await startServer(protocol, server)).url };
  const openBus = () => spawnBus({ protocol, route, name: 'full', options });
  const startSink = (bus) =>
    start(Sink, { bus, name: 'sink', runIn: 'inline', restart: 'permanent' });

  const bus = await openBus();
  const first = await startSink(bus);
  const sink = await attach(bus, 'sink');
  await first.stop();
  // The service has no such method. The letter that it becomes is too large for what is left.
  await sink.cast.unknown(randomBytes(sizes?.[0] ?? 100_000));
  let stored = 0;
  let refusal;
  // Down to small messages, which leave no room to spare.
  for (const bytes of sizes ?? [50_000, 2000, 0]) {
    for (refusal = undefined; !refusal && stored < MAX_CASTS;) {
      await sink.cast.put(stored, randomBytes(bytes)).then(
        () => stored++,
        (error) => (refusal = error),
      );
    }
  }

  const filler = join(folder, 'disk', 'filler');
  try {
    if (crowded) writeFileSync(filler, Buffer.alloc(8 * 1024 * 1024));
  } catch (error) {
    if (error.code !== 'ENOSPC') throw error;
  }
  const second = await startSink(await openBus());
  while (handled.length < stored) await once(events, 'handled');
  const drained = [...handled];
  rmSync(filler, { force: true });
  // PostgreSQL uses the room again only after a vacuum.
  if (protocol !== 'postgres')
    await until(() =>
      sink.call.put(-1).then(
        () => true,
        () => false,
      ),
    );
  if (protocol !== 'postgres') await until(async () => (await bus.deadLetters()).length === 1);
  await second.stop();
  console.log(JSON.stringify({ stored, drained, code: refusal?.code, message: refusal?.message }));
  process.exit();
}
