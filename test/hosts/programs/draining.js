// A program with a tree of services. With DRAIN, it goes on calling them after a signal.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMain, start } from '@ipcm/runtime';
import { Probe } from './probe.js';

if (isMain(import.meta.url)) {
  process.env.TELL_CLEANUP = '1';
  const first = await start(Probe, { name: 'first' });
  const second = await start(Probe, { name: 'second', runIn: 'thread' });
  const pids = [
    first.servicePid,
    await first.call.nest('process'),
    await second.call.nest('process'),
  ];
  for (const probe of [first, second]) {
    await probe.call.print(`printed by ${probe.name}`);
    await probe.call.inPool(`pool of ${probe.name}`);
  }
  const server = createServer().listen(0, '127.0.0.1');
  const signalled = process.env.DRAIN && once(process, process.env.DRAIN);
  console.log(`up ${JSON.stringify(pids)}`);
  if (signalled) {
    await signalled;
    // Well past the time in which a service that took the signal for its own would have ended.
    await sleep(1000);
    console.log(
      await first.call.askNested('echo', 'drained'),
      await second.call.askNested('echo', 'drained'),
    );
    if (process.env.LINGER) await first.exited;
    await second.stop();
    await first.stop();
    server.close();
    process.disconnect?.();
  }
}
